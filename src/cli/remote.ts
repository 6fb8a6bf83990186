// The commands that talk to a running daemon over HTTP: `status`, `drain`, `undrain`, `pin` and
// `unpin`.
import http from 'node:http';
import https from 'node:https';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { isTable, type Layer } from '../config/config.js';
import type { Environment } from '../config/load.js';
import { field, parseJson } from '../jsonrpc/json.js';
import type { StatusDocument } from '../ops/status.js';
import { CommandError, FAILED, MISUSED, type ControlCommand, type StatusCommand } from './args.js';
import { formatStatus } from './format-status.js';
import { printable } from './terminal.js';

const WATCH_INTERVAL_MS = 1000;
const CLEAR_SCREEN = '\x1b[H\x1b[J';

/** `vixy status`. It succeeds whenever the daemon answers, whatever the nodes' health. */
export async function runStatus(command: StatusCommand): Promise<number> {
  if (command.watch) return watch(command);
  const status = await fetchStatus(command.url);
  console.log(command.json ? JSON.stringify(status, null, 2) : formatStatus(status));
  return 0;
}

/** Outlasts a restart of the daemon; ends on a signal, or when its reader has gone. */
async function watch({ url, json }: StatusCommand): Promise<number> {
  const stopped = new AbortController();
  const stop = (): void => stopped.abort();
  process.once('SIGINT', stop).once('SIGTERM', stop);
  process.stdout.once('error', stop);
  const redraw = process.stdout.isTTY && !json ? CLEAR_SCREEN : '';

  const show = async (): Promise<void> => {
    while (!stopped.signal.aborted) {
      try {
        const status = await fetchStatus(url);
        console.log(json ? JSON.stringify(status) : `${redraw}${formatStatus(status)}\n`);
      } catch (error) {
        if (!(error instanceof CommandError)) throw error;
        // The old table goes too: it would look current.
        process.stdout.write(redraw);
        console.error(`vixy: ${error.message}`);
      }
      await sleep(WATCH_INTERVAL_MS);
    }
  };
  await Promise.race([show(), once(stopped.signal, 'abort')]);
  return 0;
}

/** The daemon answers once the switch is done, which takes up to `catch_up_wait_ms`. */
const TIMEOUT_MS = 60_000;

/** `vixy drain`, `undrain`, `pin` and `unpin`. */
export async function runControl(command: ControlCommand, env: Environment): Promise<number> {
  const { url } = command;
  const token = readToken(env);
  const path = await adminPath(command);
  const response = await requestDaemon(url, { method: 'POST', path, token, timeoutMs: TIMEOUT_MS });

  const text = field(parseJson(response.body), 'message');
  if (typeof text !== 'string') {
    const advice = "give --url the daemon's main address";
    throw new CommandError(FAILED, `${url.origin} answers HTTP ${response.status}; ${advice}`);
  }
  const message = printable(text);
  if (response.status !== 200) throw new CommandError(FAILED, explain(response.status, message));
  console.log(message);
  return 0;
}

function readToken(env: Environment): string {
  const token = env.VIXY_ADMIN_TOKEN?.trim() ?? '';
  if (/^[\x20-\x7e]+$/.test(token)) return token;
  const fault = token === '' ? 'is not set' : 'is not ASCII on one line';
  throw new CommandError(MISUSED, `VIXY_ADMIN_TOKEN ${fault}; set it to the config's admin.token`);
}

async function adminPath(command: ControlCommand): Promise<string> {
  if (command.name === 'unpin') return `/admin/${command.layer}/unpin`;
  const status = await fetchStatus(command.url);
  const nodes = (['el', 'cl'] as const).flatMap((layer) =>
    status[`${layer}_nodes`].map(({ name }) => ({ layer, name })),
  );
  const { layer, name } = findNode(command.node, nodes);
  const query = command.force ? '?force=true' : '';
  return `/admin/${layer}/${encodeURIComponent(name)}/${command.name}${query}`;
}

function explain(status: number, message: string): string {
  if (status === 401) {
    return "the daemon refused the token (HTTP 401); set VIXY_ADMIN_TOKEN to its config's admin.token";
  }
  const lacksFix = status === 409 && !message.includes('--force');
  return lacksFix ? `${message}; add --force to drain it anyway` : message;
}

interface NamedNode {
  readonly layer: Layer;
  readonly name: string;
}

/** The node that `NAME`, `el/NAME` or `cl/NAME` means. A name may hold a slash itself. */
export function findNode(written: string, nodes: readonly NamedNode[]): NamedNode {
  const fullName = ({ layer, name }: NamedNode): string => `${layer}/${name}`;
  const qualified = nodes.find((node) => fullName(node) === written);
  if (qualified !== undefined) return qualified;

  const [only, ...others] = nodes.filter(({ name }) => name === written);
  if (only !== undefined && others.length === 0) return only;
  const message =
    only === undefined
      ? `unknown node "${written}"; the daemon has ${nodes.map(fullName).join(', ')}`
      : `both layers have a node "${written}"; write el/${written} or cl/${written}`;
  throw new CommandError(MISUSED, printable(message));
}

/** A running daemon's `/status`. */
async function fetchStatus(daemon: URL): Promise<StatusDocument> {
  const response = await requestDaemon(daemon, { method: 'GET', path: '/status', timeoutMs: 5000 });
  const document = parseJson(response.body);
  if (response.status === 200 && isStatus(document)) return document;
  throw new CommandError(
    FAILED,
    `${daemon.origin} answers HTTP ${response.status} with no vixy-ts status; give --url the daemon's main address`,
  );
}

/** Enough to tell this daemon from another server on the port, Chainbound's Vixy included. */
function isStatus(document: unknown): document is StatusDocument {
  const allHave = (list: unknown, ...keys: string[]): boolean =>
    Array.isArray(list) &&
    list.every((item) => isTable(item) && keys.every((key) => typeof item[key] === 'string'));
  return (
    isTable(document) &&
    typeof document.status === 'string' &&
    allHave(document.el_nodes, 'name', 'tier', 'reason', 'since') &&
    allHave(document.cl_nodes, 'name', 'tier', 'reason', 'since') &&
    allHave(document.events, 'time', 'message')
  );
}

interface DaemonRequest {
  readonly method: 'GET' | 'POST';
  /** Below the daemon's URL, which has a path of its own behind a reverse proxy. */
  readonly path: string;
  readonly token?: string;
  readonly timeoutMs: number;
}

interface DaemonResponse {
  readonly status: number;
  readonly body: Buffer;
}

const MAX_RESPONSE_BYTES = 16 * 1024 * 1024;

/** One request to a running daemon. Throws a `CommandError` if no whole answer comes. */
async function requestDaemon(daemon: URL, request: DaemonRequest): Promise<DaemonResponse> {
  const { method, token, timeoutMs } = request;
  const signal = AbortSignal.timeout(timeoutMs);
  const path = daemon.pathname.replace(/\/(status\/?)?$/, '') + request.path;
  const headers = token === undefined ? {} : { authorization: `Bearer ${token}` };
  try {
    const response = await new Promise<http.IncomingMessage>((resolve, reject) => {
      (daemon.protocol === 'https:' ? https : http)
        .request(daemon, { method, path, headers, signal, agent: false }, resolve)
        .on('error', reject)
        .end();
    });
    return { status: response.statusCode ?? 0, body: await readBody(response) };
  } catch (error) {
    const cause = signal.aborted ? `no answer within ${timeoutMs / 1000} s` : causeOf(error);
    throw new CommandError(
      FAILED,
      `cannot reach the daemon at ${daemon.origin}: ${cause}; ${adviceFor(error, daemon)}`,
    );
  }
}

async function readBody(response: AsyncIterable<Buffer>): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of response) {
    size += chunk.length;
    if (size > MAX_RESPONSE_BYTES) throw new Error('the answer is larger than 16 MiB');
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

function adviceFor(error: unknown, { protocol, host }: URL): string {
  const { code = '' } = error as NodeJS.ErrnoException;
  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID') return 'give --url a name that its certificate has';
  if (/SELF_SIGNED|UNABLE_TO_(VERIFY|GET_ISSUER)/.test(code)) {
    return "name its certificate, or its authority's, in NODE_EXTRA_CA_CERTS";
  }
  const advice = 'check that it runs, or name its address with --url';
  const mayBeTls = protocol === 'http:' && (code === 'ECONNRESET' || code.startsWith('HPE_'));
  return mayBeTls ? `${advice}; if it has tls_cert, write --url https://${host}` : advice;
}

function causeOf(error: unknown): string {
  const { code, message } = error as NodeJS.ErrnoException;
  if (code === 'ECONNREFUSED') return 'connection refused';
  if (code === 'ECONNRESET') return 'the connection was closed';
  if (code === 'EPROTO') return 'the port does not speak TLS';
  return message || (code ?? 'unknown cause');
}
