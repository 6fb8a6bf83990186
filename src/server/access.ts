// Decides who may use the proxy and for what: web origins, client tokens and denied beacon paths.
// The lists of JSON-RPC methods are checked in `el/`, which reads the calls.
import { createHash } from 'node:crypto';
import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import type { Config } from '../config/config.js';
import { compilePatterns } from '../config/patterns.js';
import { percentDecode, sameSecret } from '../config/secrets.js';
import type { Client } from '../proxy/context.js';
import { namedClient, type AllowanceDeps, type NamedClient } from './allowance.js';
import type { Rejection } from './rejection.js';

const deniedPaths = (patterns: readonly string[]): ((path: string) => boolean) => {
  if (patterns.length === 0) return () => false;
  const matches = compilePatterns(patterns.map((pattern) => pattern.toLowerCase()));
  return (path) => matches(path) || matches(`${path}/`);
};

/** Tokens are looked up by their hash, so the time taken tells nothing of them. */
const hashOf = (token: string): string => createHash('sha256').update(token).digest('base64');

/** Who may ask for what, under one config. */
export class Access {
  private readonly isAllowedOrigin: (origin: string) => boolean;
  private readonly isDeniedPath: (path: string) => boolean;
  private readonly isDeniedTo = new Map<Client, (path: string) => boolean>();
  /** By a token's hash. One of `server.tokens` has no client. */
  private readonly holders = new Map<string, NamedClient | null>();

  /** A client that `previous` knew by the same name stays the same object, with what it has used. */
  constructor(
    readonly config: Config,
    deps: AllowanceDeps,
    previous?: Access,
  ) {
    const { corsOrigins, denyClPaths, tokens, clients } = config.server;
    this.isAllowedOrigin = compilePatterns(corsOrigins);
    this.isDeniedPath = deniedPaths(denyClPaths);
    for (const token of tokens) this.holders.set(hashOf(token), null);
    const known = new Map([...(previous?.holders.values() ?? [])].map((one) => [one?.name, one]));
    for (const entry of clients) {
      const client = known.get(entry.name) ?? namedClient(deps, entry);
      client.allowance.config = entry;
      this.holders.set(hashOf(entry.token), client);
      this.isDeniedTo.set(client, deniedPaths(entry.denyClPaths));
    }
  }

  /** A browser sends Origin, except for tags such as `<img>`, which it marks as `no-cors`. */
  checkOrigin(
    { origin, 'sec-fetch-mode': mode }: IncomingHttpHeaders,
    proxied: boolean,
  ): Rejection | null {
    if (origin === undefined && !(proxied && mode === 'no-cors')) return null;
    if (this.isAllowedOrigin(origin ?? '')) return null;
    return { status: 403, message: 'this web page may not use the proxy: see server.cors_origins' };
  }

  /**
   * The named client whose token a request has, or null if it may come in without a name. A token
   * in `socketUrl` wins, because a browser adds Basic auth that it remembers from another socket.
   */
  identify({ authorization }: IncomingHttpHeaders, socketUrl = ''): Client | Rejection | null {
    if (this.holders.size === 0) return null;
    const inUrl = /[?&]token=([^&]*)/.exec(socketUrl)?.[1];
    const offered =
      inUrl === undefined ? offeredTokens(authorization ?? '') : [percentDecode(inUrl).toString()];
    for (const token of offered) {
      const holder = this.holders.get(hashOf(token));
      if (holder !== undefined) return holder;
    }
    const problem =
      (inUrl ?? authorization) === undefined ? 'a token is needed' : 'the token is wrong';
    const ways = `as a Bearer header or as Basic auth${socketUrl && ', or add ?token='}`;
    return { status: 401, message: `${problem}: send it ${ways}` };
  }

  checkBeaconPath(method: string | undefined, target: string, client?: Client): Rejection | null {
    const path = canonicalBeaconPath(target);
    if (path === null) {
      const message =
        'the path has an empty or dot segment, or a character that no beacon path has';
      return { status: 400, message };
    }
    // Some providers serve both layers at one URL, and a call sent there would skip the method lists.
    if (path === '/' && method !== 'GET' && method !== 'HEAD') {
      return { status: 403, message: 'the beacon API has nothing at its root: JSON-RPC is at /el' };
    }
    if (this.isDeniedPath(path)) {
      return { status: 403, message: 'this path is not allowed: see server.deny_cl_paths' };
    }
    if (client === undefined || !this.isDeniedTo.get(client)?.(path)) return null;
    const message = `this path is not allowed: see deny_cl_paths of the client ${client.name}`;
    return { status: 403, message };
  }

  /** Whether an Authorization header is meant for the proxy, and so must not reach a node. */
  isOwnCredential(authorization: string): boolean {
    const { token } = this.config.admin;
    if (this.holders.size > 0) return true;
    return token !== null && offeredTokens(authorization).some((one) => sameSecret(one, token));
  }
}

function offeredTokens(authorization: string): string[] {
  const [, scheme = '', value = ''] = /^(\w+) +(.*)$/.exec(authorization) ?? [];
  if (scheme.toLowerCase() === 'bearer') return [value];
  if (scheme.toLowerCase() !== 'basic') return [];
  // In a URL the token is the password, the user with no password, or `user:password` as a whole.
  const pair = Buffer.from(value, 'base64').toString();
  const colon = pair.indexOf(':');
  return colon < 0 ? [pair] : [pair.slice(colon + 1), pair.slice(0, colon), pair];
}

/** Lets the page at an allowed origin read the response. True if that answered a preflight. */
export function allowOrigin(
  request: IncomingMessage,
  response: ServerResponse,
  origin: string,
): boolean {
  const { 'access-control-request-method': method, 'access-control-request-headers': headers } =
    request.headers;
  response.setHeader('Access-Control-Allow-Origin', origin);
  response.setHeader('Access-Control-Expose-Headers', '*');
  response.setHeader('Vary', 'Origin');
  if (request.method !== 'OPTIONS' || method === undefined) return false;
  response.setHeader('Access-Control-Allow-Methods', method);
  if (headers !== undefined) response.setHeader('Access-Control-Allow-Headers', headers);
  response.writeHead(204, { 'Access-Control-Max-Age': '600' }).end();
  return true;
}

const PLAIN = /^(?:\/[\w-]+)+$/;
const MAX_DECODINGS = 3;

/**
 * A beacon path as any server behind the proxy may come to read it: decoded, in lower case, without
 * parameters or a final slash. Null if one might read it as leaving the node's base path.
 */
export function canonicalBeaconPath(target: string): string | null {
  const mark = target.indexOf('?');
  const path = mark < 0 ? target : target.slice(0, mark);
  if (target.includes('#')) return null;
  if (PLAIN.test(path)) return path.toLowerCase();

  const segments = path.split('/').slice(1);
  if (segments.at(-1) === '') segments.pop();
  const names = segments.map(readSegment);
  return names.includes(null) ? null : `/${names.join('/')}`;
}

function readSegment(segment: string): string | null {
  let text = segment;
  // Each gateway on the way may decode once more.
  for (let round = 0; text.includes('%'); round++) {
    if (round === MAX_DECODINGS) return null;
    try {
      text = decodeURIComponent(text);
    } catch {
      return null;
    }
  }
  if (/[/\\?#]|[^\x21-\x7e]/.test(text)) return null;
  // Java servers drop what follows a semicolon.
  const name = text.split(';')[0] ?? '';
  return /^\.*$/.test(name) ? null : name.toLowerCase();
}
