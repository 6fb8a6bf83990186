import type { ErrorKind } from '../runtime/counters.js';
import type { ForwardError } from './job.js';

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
