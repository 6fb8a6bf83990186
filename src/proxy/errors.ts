import type { ErrorKind } from '../lib/counters.js';
import type { ForwardError } from './policy.js';

const STATUS: Readonly<Record<ErrorKind, number>> = {
  no_node: 503,
  overloaded: 503,
  behind: 503,
  all_failed: 502,
  too_large: 502,
  deadline: 504,
};

export function forwardError(kind: ErrorKind, message: string): ForwardError {
  return { kind, status: STATUS[kind], message };
}

export function deadlineError(timeoutMs: number): ForwardError {
  return forwardError('deadline', `no answer within ${timeoutMs} ms (proxy_timeout_ms)`);
}

/** How providers word a rate limit or a spent quota, in either layer. */
export const REFUSAL_PHRASES = [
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
