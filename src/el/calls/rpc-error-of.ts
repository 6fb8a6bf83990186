import type { AnswerHead, ForwardError } from '../../forward/job.js';
import type { RpcError } from '../../jsonrpc/envelope.js';

export const INTERNAL_ERROR = -32603;
const LIMIT_EXCEEDED = -32005;
const TIMED_OUT = -32002;

export function rpcErrorOf({ kind, message }: Pick<ForwardError, 'kind' | 'message'>): RpcError {
  if (kind === 'overloaded') return { code: LIMIT_EXCEEDED, message };
  return { code: kind === 'deadline' ? TIMED_OUT : INTERNAL_ERROR, message };
}

/** `said` is what the node sent instead. */
export function noReplyError({ node, status }: AnswerHead, said = ''): RpcError {
  const message = `${node.name} answered HTTP ${status} without a reply to this call`;
  return { code: INTERNAL_ERROR, message: said === '' ? message : `${message}: ${said}` };
}
