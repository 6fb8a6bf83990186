// How a command reaches the running daemon: it finds the address, the certificate and the admin token,
// makes the requests, and words what goes wrong with them.
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import { isIP, isIPv6 } from 'node:net';
import tls from 'node:tls';
import { DEFAULT_LISTEN, isTable, type Address } from '../config/config.js';
import type { Contact } from '../config/contact.js';
import { ConfigError } from '../config/diagnostics.js';
import type { Environment } from '../config/load.js';
import { field, parseJson } from '../jsonrpc/json.js';
import type { StatusDocument } from '../ops/status.js';
import { CommandError, FAILED, MISUSED, type Target } from './args.js';
import { printableLines } from './terminal.js';

const MAX_RESPONSE_BYTES = 16 * 1024 * 1024;
const OTHER_CERTIFICATE = 'OTHER_CERTIFICATE';
const STATUS_TIMEOUT_MS = 5000;
/** The daemon answers once the switch is done, which may wait for the end of a slot. */
const ADMIN_TIMEOUT_MS = 60_000;

export interface AdminAnswer {
  readonly status: number;
  readonly message: string;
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

interface Token {
  readonly value: string;
  readonly isFromConfig: boolean;
}

/** No whole answer came from the daemon. */
export class Unreachable extends CommandError {}

/** The config is read only for what the command line and the environment leave open. */
export async function findDaemon(
  { url, configFile }: Target,
  env: Environment,
): Promise<DaemonClient> {
  if (configFile === null) {
    return new DaemonClient(url ?? urlOf(DEFAULT_LISTEN, false), null, () => readToken(env, null));
  }
  const { readContact } = await import('../config/contact.js');
  let known: Contact | undefined;
  const contact = (): Contact => (known ??= readContact(configFile, env));
  const found = url ?? orAdvise(() => urlIn(contact()), "give the daemon's address with --url");
  const certificate = found.protocol === 'https:' ? certificateIn(contact) : null;
  return new DaemonClient(found, certificate, () => readToken(env, contact));
}

function orAdvise<T>(read: () => T, otherWay: string): T {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    throw new CommandError(MISUSED, `${error.message}\nOr ${otherWay}.`);
  }
}

function urlIn(contact: Contact): URL {
  const address = contact.listen();
  if (address.port !== 0) return urlOf(address, contact.hasTls());
  throw new CommandError(MISUSED, "the config's port is 0; give the daemon's address with --url");
}

function urlOf({ host, port }: Address, hasTls: boolean): URL {
  // A port that listens on `::` takes IPv4 too, and a container may have no IPv6 loopback.
  const isWildcard = /^[0:.]+$/.test(host);
  const name = isWildcard ? '127.0.0.1' : isIPv6(host) ? `[${host.split('%')[0]}]` : host;
  return new URL(`${hasTls ? 'https' : 'http'}://${name}:${port}`);
}

/** Without one, the daemon's certificate is checked in the ordinary way. */
function certificateIn(contact: () => Contact): X509Certificate | null {
  try {
    const pem = contact().certificate();
    return pem === null ? null : new X509Certificate(pem);
  } catch {
    return null;
  }
}

function readToken(env: Environment, contact: (() => Contact) | null): Token {
  const value = env.VIXY_ADMIN_TOKEN?.trim() ?? '';
  if (/^[\x20-\x7e]+$/.test(value)) return { value, isFromConfig: false };
  if (value !== '' || contact === null) {
    const fault = value === '' ? 'is not set' : 'is not ASCII on one line';
    const advice = "set it to the config's admin.token, or unset it and name the config with -c";
    throw new CommandError(MISUSED, `VIXY_ADMIN_TOKEN ${fault}; ${advice}`);
  }
  const written = orAdvise(() => contact().adminToken(), 'give the token in VIXY_ADMIN_TOKEN');
  if (written !== null) return { value: written, isFromConfig: true };
  throw new CommandError(
    MISUSED,
    'the config has no admin.token, and VIXY_ADMIN_TOKEN is not set; set token under [admin], and send the daemon SIGHUP',
  );
}

export class DaemonClient {
  private knownToken: Token | null = null;

  constructor(
    readonly url: URL,
    /** The one that the config names. */
    private readonly certificate: X509Certificate | null,
    private readonly findToken: () => Token,
  ) {}

  /** Throws a `CommandError` if there is none. */
  token(): Token {
    return (this.knownToken ??= this.findToken());
  }

  async status(): Promise<StatusDocument> {
    const timeoutMs = STATUS_TIMEOUT_MS;
    const { status, body } = await this.request({ method: 'GET', path: '/status', timeoutMs });
    const document = parseJson(body);
    if (status === 200 && isStatus(document)) return document;
    throw this.notVixy(`HTTP ${status} with no vixy-ts status`);
  }

  /** Posts to an admin route. Throws a `CommandError` unless the daemon took the token. */
  async admin(path: string, timeoutMs = ADMIN_TIMEOUT_MS): Promise<AdminAnswer> {
    const { value: token, isFromConfig } = this.token();
    const { status, body } = await this.request({ method: 'POST', path, token, timeoutMs });
    const text = field(parseJson(body), 'message');
    if (typeof text !== 'string') throw this.notVixy(`HTTP ${status}`);
    if (status !== 401) return { status, message: printableLines(text) };
    const advice = isFromConfig
      ? 'if admin.token has changed since the last reload, give the old one in VIXY_ADMIN_TOKEN'
      : "set VIXY_ADMIN_TOKEN to its config's admin.token";
    throw new CommandError(FAILED, `the daemon refused the token (HTTP 401); ${advice}`);
  }

  private notVixy(answer: string): CommandError {
    const advice = "give --url the daemon's main address";
    return new CommandError(FAILED, `${this.url.origin} answers ${answer}; ${advice}`);
  }

  private async request(request: DaemonRequest): Promise<DaemonResponse> {
    const { url } = this;
    const { method, token, timeoutMs } = request;
    const signal = AbortSignal.timeout(timeoutMs);
    const path = url.pathname.replace(/\/(status\/?)?$/, '') + request.path;
    const headers = token === undefined ? {} : { authorization: `Bearer ${token}` };
    try {
      const socket = url.protocol === 'https:' ? await this.connectSecurely(signal) : null;
      const options = { method, path, headers, signal };
      const response = await new Promise<http.IncomingMessage>((resolve, reject) => {
        const way = socket
          ? { createConnection: () => socket, protocol: 'http:', defaultPort: 443 }
          : { agent: false };
        http
          .request(url, { ...options, ...way }, resolve)
          .on('error', reject)
          .end();
      });
      return { status: response.statusCode ?? 0, body: await readBody(response) };
    } catch (error) {
      const cause = signal.aborted ? `no answer within ${timeoutMs / 1000} s` : causeOf(error);
      throw new Unreachable(
        FAILED,
        `cannot reach the daemon at ${url.origin}: ${cause}; ${this.adviceFor(error)}`,
      );
    }
  }

  /**
   * A certificate seldom names the address that the daemon listens on. So the config's own is trusted
   * as it is, and so is a valid one with the same names, which the daemon has until it is reloaded
   * after a renewal. Nothing is sent before that is checked.
   */
  private async connectSecurely(signal: AbortSignal): Promise<tls.TLSSocket> {
    const { url, certificate } = this;
    const host = url.hostname.replace(/^\[|\]$/g, '');
    const socket = tls.connect({
      host,
      port: Number(url.port || 443),
      ...(isIP(host) === 0 && { servername: host }),
      rejectUnauthorized: certificate === null,
      checkServerIdentity: (name, shown) =>
        shown.subjectaltname && shown.subjectaltname === certificate?.subjectAltName
          ? undefined
          : tls.checkServerIdentity(name, shown),
    });
    try {
      await once(socket, 'secureConnect', { signal });
      if (socket.authorized || certificate?.raw.equals(socket.getPeerCertificate().raw)) {
        return socket;
      }
      const message = "its certificate is not the config's tls_cert, and cannot be verified";
      throw Object.assign(new Error(message), { code: OTHER_CERTIFICATE });
    } catch (error) {
      socket.destroy();
      throw error;
    }
  }

  private adviceFor(error: unknown): string {
    const { protocol, host } = this.url;
    const { code = '' } = error as NodeJS.ErrnoException;
    if (code === OTHER_CERTIFICATE) {
      return 'if the file was replaced, send the daemon SIGHUP, or name the authority in NODE_EXTRA_CA_CERTS';
    }
    if (code === 'ERR_TLS_CERT_ALTNAME_INVALID') {
      return 'give --url a name that its certificate has, or name its config with -c';
    }
    if (/SELF_SIGNED|UNABLE_TO_(VERIFY|GET_ISSUER)/.test(code)) {
      return "name its config with -c, or its certificate, or its authority's, in NODE_EXTRA_CA_CERTS";
    }
    const advice = 'check that it runs, or name its address with --url';
    const mayBeTls = protocol === 'http:' && (code === 'ECONNRESET' || code.startsWith('HPE_'));
    return mayBeTls ? `${advice}; if it has tls_cert, write --url https://${host}` : advice;
  }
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

function causeOf(error: unknown): string {
  const { code, message } = error as NodeJS.ErrnoException;
  if (code === 'ECONNREFUSED') return 'connection refused';
  if (code === 'ECONNRESET') return 'the connection was closed';
  if (code === 'EPROTO') return 'the port does not speak TLS';
  return message || (code ?? 'unknown cause');
}
