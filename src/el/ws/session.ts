import type { Duplex } from 'node:stream';
import type { WebSocket } from 'ws';
import { readEnvelope, type Envelope, type RpcError } from '../../jsonrpc/request.js';
import { errorReplies } from '../../jsonrpc/response.js';
import { Backlog } from '../../lib/backlog.js';
import type { Clock, Timer } from '../../lib/clock.js';
import type { Counters } from '../../lib/counters.js';
import { LinkedList } from '../../lib/linked-list.js';
import type { LayerDeps } from '../../proxy/deps.js';
import type { ChainStreams } from '../chain-streams.js';
import type { Calls } from '../handler.js';
import type { LocalMethods } from '../methods.js';
import type { NodeSubscriptions } from '../node-subscriptions.js';
import { GOING_AWAY, Outbox, TRY_AGAIN_LATER, type OutboxParts } from './outbox.js';
import { Relays } from './shared.js';
import { SocketMethods, type SocketMethodParts, type SubscriptionHost } from './subscriptions.js';

/** What all clients' sockets share. */
export interface ClientParts extends OutboxParts, SocketMethodParts, Pick<LayerDeps, 'log'> {
  readonly calls: Pick<Calls, 'overSocket'>;
  /** The size of all messages that await their reply. */
  readonly inFlight: { bytes: number };
  onGone(client: ClientSocket): void;
}

/** A message that awaits its reply. */
interface Pending {
  readonly calls: number;
  readonly bytes: number;
  work: { cancel(): void } | null;
}

// Seconds since the client last sent anything.
const PING_AFTER = 20;
const DEAD_AFTER = 50;

/** One client's WebSocket. It owns its calls and subscriptions, and ends them when it ends. */
export class ClientSocket implements SubscriptionHost {
  readonly outbox: Outbox;
  readonly counters: Counters;
  private readonly methods: SocketMethods;
  private readonly pending = new LinkedList<Pending>();
  private callsInFlight = 0;
  private silentFor = 0;
  private state: 'open' | 'finishing' | 'ended' = 'open';

  constructor(
    private readonly parts: ClientParts,
    private readonly socket: WebSocket,
    raw: Duplex,
  ) {
    this.counters = parts.counters;
    this.outbox = new Outbox(parts, socket, raw, (reason) => this.tooSlow(reason));
    this.methods = new SocketMethods(parts, this);
    this.counters.clientSocket(1);
    // With the default binaryType, ws joins a message's fragments into one Buffer.
    socket.on('message', (message) => this.receive(message as Buffer));
    socket.on('pong', () => (this.silentFor = 0));
    socket.on('ping', () => {
      this.silentFor = 0;
      this.outbox.flushSoon();
    });
    socket.on('error', (error: NodeJS.ErrnoException) => {
      // ws has already sent the close code that names the breach of protocol.
      const isTooLarge = error.code === 'WS_ERR_UNSUPPORTED_MESSAGE_LENGTH';
      this.counters.refused(isTooLarge ? 'limit' : 'bad_request');
      this.release();
    });
    socket.on('close', () => {
      this.release();
      this.outbox.release();
      parts.onGone(this);
    });
  }

  /** Call once a second. */
  tick(): void {
    this.outbox.tick();
    this.silentFor++;
    if (this.silentFor >= DEAD_AFTER) this.destroy();
    else if (this.silentFor === PING_AFTER && this.state !== 'ended') this.socket.ping();
  }

  giveUp(reason: string): void {
    this.outbox.end(TRY_AGAIN_LATER, reason);
    this.release();
  }

  /** Lets the calls in flight finish first. */
  close(): void {
    if (this.state === 'open') this.state = 'finishing';
    if (this.state === 'ended' || this.pending.size > 0) return;
    this.outbox.end(GOING_AWAY, 'the proxy is shutting down');
    this.release();
  }

  destroy(): void {
    this.release();
    this.socket.terminate();
  }

  private receive(message: Buffer): void {
    if (this.state === 'ended') return;
    const { calls, config, filters, inFlight } = this.parts;
    this.silentFor = 0;
    this.counters.socketMessage('upstream');
    const envelope = readEnvelope(message, config().limits);
    const count = envelope.kind === 'batch' ? envelope.items.length : 1;
    const pending: Pending = { calls: count, bytes: message.length, work: null };
    const obstacle = envelope.kind === 'invalid' ? undefined : this.obstacle(pending);
    if (obstacle) {
      if (expectsReply(envelope)) this.send(errorReplies(envelope, obstacle));
      return;
    }

    const spot = this.pending.append(pending);
    this.callsInFlight += pending.calls;
    inFlight.bytes += pending.bytes;
    const methods = this.methods.forMessage(envelope);
    pending.work = calls.overSocket(envelope, methods ?? filters, (reply) => {
      if (this.state === 'ended' || !this.pending.remove(spot)) return;
      this.uncount(pending);
      if (reply) this.send(reply);
      methods?.replied(reply);
      if (this.state === 'finishing') this.close();
    });
  }

  /** A message that is alone has only the limits of a batch and of a body to keep. */
  private obstacle({ calls, bytes }: Pending): RpcError | undefined {
    if (this.state === 'finishing') return { code: -32603, message: 'the proxy is shutting down' };
    const { config, inFlight } = this.parts;
    const { maxCallsPerSocket, maxTotalBodySize } = config().limits;
    let message: string;
    if (this.callsInFlight > 0 && this.callsInFlight + calls > maxCallsPerSocket) {
      message = `too many calls in flight on this socket: over ${maxCallsPerSocket} (limits.max_calls_per_socket)`;
    } else if (inFlight.bytes > 0 && inFlight.bytes + bytes > maxTotalBodySize) {
      message = `the proxy is overloaded: over ${maxTotalBodySize} bytes of calls in flight (limits.max_total_body_size)`;
    } else {
      return undefined;
    }
    this.counters.refused('limit');
    return { code: -32005, message };
  }

  private uncount(pending: Pending): void {
    this.callsInFlight -= pending.calls;
    this.parts.inFlight.bytes -= pending.bytes;
  }

  private send(reply: Buffer): void {
    this.counters.socketMessage('downstream');
    this.outbox.reply(reply);
  }

  private tooSlow(reason: string): void {
    if (this.state === 'ended') return;
    this.counters.slowClient('el');
    this.parts.log.warn({ layer: 'el' }, `closed a WebSocket: ${reason}`);
    this.giveUp(reason);
  }

  private release(): void {
    if (this.state === 'ended') return;
    this.state = 'ended';
    this.counters.clientSocket(-1);
    for (const pending of this.pending.toArray()) {
      this.uncount(pending);
      pending.work?.cancel();
    }
    this.methods.close();
  }
}

function expectsReply(envelope: Envelope): boolean {
  return envelope.kind === 'batch' ? envelope.items.some(expectsReply) : envelope.id !== undefined;
}

export interface SocketServices {
  readonly calls: ClientParts['calls'];
  readonly filters: LocalMethods;
  readonly streams: ChainStreams;
  readonly nodeSubscriptions: NodeSubscriptions;
}

const SWEEP_MS = 1000;

/** All clients' WebSockets, with one timer and one round of writes between them. */
export class ClientSockets {
  private readonly clients = new Set<ClientSocket>();
  private readonly shared: ClientParts;
  private readonly clock: Clock;
  private unflushed: Outbox[] = [];
  private sweep: Timer | undefined;
  private closed: Promise<void> | undefined;
  private onEmpty: (() => void) | undefined;

  constructor(parts: LayerDeps, { calls, filters, streams, nodeSubscriptions }: SocketServices) {
    const { backlog, clock, config, counters, log } = parts;
    this.clock = clock;
    this.shared = {
      backlog,
      calls,
      config,
      counters,
      filters,
      log,
      streams,
      relays: new Relays(parts, nodeSubscriptions),
      replyBacklog: new Backlog(() => {
        const { maxClientQueueSize, maxReplySize, maxTotalQueueSize } = config().limits;
        return { maxClientQueueSize: maxClientQueueSize + maxReplySize, maxTotalQueueSize };
      }),
      inFlight: { bytes: 0 },
      flushSoon: (outbox) => {
        // Not nextTick: each reply comes in an event of its own, and they should share a write.
        if (this.unflushed.push(outbox) === 1) setImmediate(() => this.flush());
      },
      onGone: (client) => {
        this.clients.delete(client);
        if (this.clients.size > 0) return;
        this.sweep?.cancel();
        this.onEmpty?.();
      },
    };
  }

  /** `raw` is the connection under `socket`, which must not use compression. */
  accept(socket: WebSocket, raw: Duplex): void {
    const client = new ClientSocket(this.shared, socket, raw);
    this.clients.add(client);
    if (this.clients.size === 1) this.sweepLater();
    if (this.closed) client.close();
  }

  /** Lets calls in flight finish, closes each socket with 1001, and resolves when all are gone. */
  close(): Promise<void> {
    this.closed ??= new Promise<void>((resolve) => {
      this.onEmpty = resolve;
      if (this.clients.size === 0) resolve();
      for (const client of this.clients) client.close();
    }).then(() => this.shared.relays.close());
    return this.closed;
  }

  destroy(): void {
    for (const client of this.clients) client.destroy();
    void this.close();
  }

  private flush(): void {
    const outboxes = this.unflushed;
    this.unflushed = [];
    for (const outbox of outboxes) outbox.flush();
  }

  private sweepLater(): void {
    this.sweep = this.clock.after(SWEEP_MS, () => {
      this.sweepLater();
      for (const client of this.clients) client.tick();
    });
  }
}
