// Decides who may use the proxy and for what: web origins, client tokens and denied beacon paths.
// The lists of JSON-RPC methods are checked in `el/`, which reads the calls.
import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import type { Config } from '../config/config.js';
import { compilePatterns } from '../config/patterns.js';
import { sameSecret } from '../config/secrets.js';
import type { Rejection } from './rejection.js';

/** Who may ask for what, under one config. */
export class Access {
  private readonly isDeniedPath: ((path: string) => boolean) | null;

  constructor(readonly config: Config) {
    const patterns = config.server.denyClPaths.map((pattern) => pattern.toLowerCase());
    this.isDeniedPath = patterns.length > 0 ? compilePatterns(patterns) : null;
  }

  /** A browser sends Origin, except for tags such as `<img>`, which it marks as `no-cors`. */
  checkOrigin(
    { origin, 'sec-fetch-mode': mode }: IncomingHttpHeaders,
    proxied: boolean,
  ): Rejection | null {
    const { corsOrigins } = this.config.server;
    if (origin === undefined && !(proxied && mode === 'no-cors')) return null;
    if (corsOrigins.includes('*') || corsOrigins.includes(origin ?? '')) return null;
    return { status: 403, message: 'this web page may not use the proxy: see server.cors_origins' };
  }

  checkToken({ authorization }: IncomingHttpHeaders): Rejection | null {
    const { tokens } = this.config.server;
    if (tokens.length === 0 || holdsAny(authorization, tokens)) return null;
    const problem = authorization === undefined ? 'a token is needed' : 'the token is wrong';
    return { status: 401, message: `${problem}: send it as a Bearer header or as Basic auth` };
  }

  checkBeaconPath(method: string | undefined, target: string): Rejection | null {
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
    if (!this.isDeniedPath?.(path) && !this.isDeniedPath?.(`${path}/`)) return null;
    return { status: 403, message: 'this path is not allowed: see server.deny_cl_paths' };
  }

  /** Whether an Authorization header is meant for the proxy, and so must not reach a node. */
  isOwnCredential(authorization: string): boolean {
    const { server, admin } = this.config;
    if (server.tokens.length > 0) return true;
    return admin.token !== null && holdsAny(authorization, [admin.token]);
  }
}

/** Compares every pair, so that the time taken does not tell which matched. */
function holdsAny(authorization: string | undefined, tokens: readonly string[]): boolean {
  const matches = offeredTokens(authorization ?? '').flatMap((offered) =>
    tokens.map((token) => sameSecret(offered, token)),
  );
  return matches.includes(true);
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
