// What a caller gets in place of an answer: a client a `ProxyError`, and the proxy's own code a
// `FetchError` inside a `Result`.

import type { RpcError } from '../jsonrpc/messages.js';
import type { ErrorKind } from '../lib/counters.js';
import type { AttemptResult, Node } from '../pool/pool.js';

/** Why the proxy has no node's response to give. */
export interface ProxyError {
  readonly kind: ErrorKind | 'cancelled';
  /** 502, 503 or 504. */
  readonly status: number;
  readonly message: string;
}

const STATUS: Readonly<Record<ProxyError['kind'], number>> = {
  no_node: 503,
  overloaded: 503,
  behind: 503,
  no_quorum: 503,
  cancelled: 503,
  all_failed: 502,
  too_large: 502,
  deadline: 504,
};

const MAY_HAVE_RUN = 'the request may have run';
const HAS_NOT_RUN = 'the request has not run';

export function proxyError(kind: ProxyError['kind'], message: string): ProxyError {
  return { kind, status: STATUS[kind], message };
}

/** Ends an error's message with what its client needs to know before it sends the request again. */
export function withFate<T extends { readonly message: string }>(error: T, mayHaveRun: boolean): T {
  if (error.message.includes(MAY_HAVE_RUN) || error.message.endsWith(HAS_NOT_RUN)) return error;
  return { ...error, message: `${error.message}; ${mayHaveRun ? MAY_HAVE_RUN : HAS_NOT_RUN}` };
}

export function deadlineError(timeoutMs: number): ProxyError {
  return proxyError('deadline', `no answer within ${timeoutMs} ms (proxy_timeout_ms)`);
}

/** The error for a request whose attempts all failed without a response. */
export function failureError(failed: readonly AttemptResult[], idempotent: boolean): ProxyError {
  const story = failed.map(({ node, reason }) => `${node.name}: ${reason}`).join('; ');
  if (failed.some(({ outcome }) => outcome === 'node_behind')) {
    return proxyError('behind', `no node can answer in full yet (${story})`);
  }
  if (!idempotent && failed.some(({ sent }) => sent)) {
    const message = `${MAY_HAVE_RUN}, and is not safe to send again (${story})`;
    return proxyError('all_failed', message);
  }
  return proxyError('all_failed', `every attempt failed (${story})`);
}

/** What one of the proxy's own requests gives. */
export type Result<T> =
  | { readonly ok: true; readonly value: T; readonly node: Node }
  | { readonly ok: false; readonly error: FetchError };

export interface FetchError {
  /** The first node's problem, with its name and without secrets. */
  readonly message: string;
  /** The same without the name. */
  readonly reason: string;
  /** Every node that could be asked answered, and lacks it. */
  readonly permanent: boolean;
  readonly rateLimited: boolean;
  /** No connection could be made or kept, to any node that was asked. */
  readonly isUnreachable?: boolean;
  /** The shortest Retry-After that a node sent. */
  readonly retryAfterMs: number | null;
  /** The HTTP status of the first response; null if none came. */
  readonly status: number | null;
  /** The first JSON-RPC error. */
  readonly rpc: RpcError | null;
  /** The nodes whose responses were not used, in the order in which they answered. */
  readonly rejections: readonly {
    readonly node: Node;
    readonly rateLimited: boolean;
    readonly retryAfterMs: number | null;
  }[];
}

/** A reader returns this for an answer that is not what was asked for. The next node is asked. */
export class Unusable {
  constructor(readonly reason: string) {}
}

/** How providers word a rate limit or a spent quota, in either layer. */
export const RATE_LIMIT_PHRASES = [
  'rate limit',
  'rate-limit',
  'ratelimit',
  'rate exceeded',
  'too many requests',
  'compute unit',
  'request limit',
  'requests limit',
  'request count exceeded',
  'requests per second',
  'capacity limit',
  'capacity exceeded',
  'throughput limit',
  'usage limit',
  'daily limit',
  'monthly limit',
  'quota',
  'reached the free tier',
  'under too much load',
  'out of credits',
  'insufficient credits',
  'credit limit',
  'credits exhausted',
  'payment required',
] as const;
