// Valkey or Redis as the remote. The client queues nothing and sends nothing again by itself: a call
// that finds no connection makes one, and the replica decides when to try again.

import { randomBytes } from 'node:crypto';
import { isIP } from 'node:net';
import { Redis } from 'iovalkey';
import type { StoreServer } from '../config/config.js';
import { readable } from '../lib/log.js';
import {
  NotSentError,
  type Remote,
  type SyncReply,
  type SyncRequest,
  type Write,
} from './remote.js';
import type { SwapResult } from './store.js';
import { fromRow, idOf, toRow } from './tables.js';
import { KEY_NAMES, syncScript } from './valkey-script.js';

const CONNECT_TIMEOUT_MS = 5000;
const MAX_DELETIONS = 100_000;

export interface ValkeyOptions {
  readonly server: StoreServer;
  readonly prefix: string;
  readonly redact: (text: string) => string;
  readonly maxDeletions?: number;
}

type ScriptReply = [string, number, 0 | 1, 0 | 1, string, string[], SwapResult[], string[]];
type Client = Redis & { vixySync(args: readonly (string | number)[]): Promise<ScriptReply> };

interface Connection {
  readonly client: Client;
  readonly ready: Promise<void>;
  isNew: boolean;
  error: Error | null;
}

export class Valkey implements Remote {
  readonly kind = 'valkey';
  private connection: Connection | null = null;
  private lastCall = 0;

  constructor(private readonly options: ValkeyOptions) {}

  async sync(request: SyncRequest): Promise<SyncReply> {
    const call = ++this.lastCall;
    if (this.connection?.error !== null) this.connection = this.connect();
    const { connection } = this;
    if (connection.isNew) await connection.ready;
    if (connection.error) throw new NotSentError(this.explain(connection.error));
    if (call !== this.lastCall) throw new NotSentError('given up');
    try {
      const reply = await connection.client.vixySync(this.argumentsOf(request, connection.isNew));
      connection.isNew = false;
      return readReply(reply);
    } catch (error) {
      // The name may lead to another server by now, as after a failover.
      drop(connection, error as Error);
      throw new Error(this.explain(connection.error ?? (error as Error)), { cause: error });
    }
  }

  /** A connection that is still being made has a longer timeout of its own. */
  abandon(): void {
    if (this.connection?.client.status === 'ready') this.close();
  }

  close(): void {
    this.lastCall++;
    if (this.connection) drop(this.connection, new Error('closed'));
  }

  private connect(): Connection {
    const { host, port, tls, username, password, database } = this.options.server;
    const client = new Redis({
      host,
      port,
      family: 0,
      ...(username !== '' && { username }),
      ...(password !== '' && { password }),
      ...(tls && { tls: isIP(host) ? {} : { servername: host } }),
      lazyConnect: true,
      enableOfflineQueue: false,
      enableReadyCheck: false,
      autoResendUnfulfilledCommands: false,
      retryStrategy: () => null,
      connectTimeout: CONNECT_TIMEOUT_MS,
      commandTimeout: CONNECT_TIMEOUT_MS,
      disconnectTimeout: 100,
    }) as Client;
    const lua = syncScript(this.options.maxDeletions ?? MAX_DELETIONS);
    client.defineCommand('vixySync', { numberOfKeys: KEY_NAMES.length, lua });
    const fail = (error: Error): void => drop(connection, error);
    client.on('error', fail).on('end', () => fail(new Error('the connection was closed')));
    // The client's own option would let a first call run in database 0 when this fails.
    const select = async (): Promise<void> =>
      void (database !== 0 && (await client.select(database)));
    const ready = client.connect().then(select).catch(fail);
    const connection = { client, ready, isNew: true, error: null };
    return connection;
  }

  private argumentsOf(request: SyncRequest, isNewConnection: boolean): (string | number)[] {
    const { replica, epoch, position, continues, leaving, writes, swaps } = request;
    return [
      ...KEY_NAMES.map((name) => `${this.options.prefix}:${name}`),
      ...[replica, epoch ?? '', position, randomBytes(8).toString('hex')],
      ...[continues, leaving, isNewConnection].map(Number),
      ...writes.flatMap((write) => [idOf(write), recordOf(write), '']),
      ...swaps.flatMap((swap) => [idOf(swap), recordOf(swap), swap.expected]),
    ];
  }

  private explain({ message, code }: NodeJS.ErrnoException): string {
    const { redact, server } = this.options;
    const text = readable(message || (code ?? 'unknown cause'), redact);
    const advice = ADVICE.find(([pattern]) => pattern.test(text))?.[1];
    return `${server.host}:${server.port}: ${text}${advice ? ` (${advice})` : ''}`;
  }
}

const ADVICE: readonly (readonly [RegExp, string])[] = [
  [/NOAUTH|WRONGPASS|unauthenticated/, 'check the user and the password in state.url'],
  [/NOPERM/, 'the user must be allowed to run scripts on the keys under state.prefix'],
  [/READONLY/, 'state.url must lead to the primary'],
  [/CROSSSLOT|MOVED/, 'cluster mode is not supported'],
  [/self.signed|unable to verify/, "name the certificate's issuer in NODE_EXTRA_CA_CERTS"],
];

/** The first error is the cause, and the later ones follow from it. */
function drop(connection: Connection, error: Error): void {
  if (connection.error !== null) return;
  connection.error = error;
  if (connection.client.status !== 'end') connection.client.disconnect();
}

function recordOf(write: Write): string {
  const kind = write.value === undefined ? 'd' : write.exact ? 'x' : 'v';
  return `${write.stamp} ${kind} ${JSON.stringify(toRow(write))}`;
}

function readReply(reply: ScriptReply): SyncReply {
  const [epoch, position, listing, more, horizon, records, swaps, replicas] = reply;
  return {
    epoch,
    position,
    listing: listing === 1,
    more: more === 1,
    horizon: Number(horizon),
    changes: records.map((record) => fromRow(JSON.parse(record.slice(record.indexOf('['))))),
    swaps,
    fresh: true,
    replicas,
  };
}
