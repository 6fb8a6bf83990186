import { decodeBody } from '../../http/body.js';
import type { Call, Reply, RpcError } from '../../jsonrpc/request.js';
import { errorReply, matchReplies, readReplies, resultReply } from '../../jsonrpc/response.js';
import type { Outcome } from '../../proxy/policy.js';
import { noReplyError, rpcErrorOf } from '../errors.js';

/**
 * Exactly one reply for each call that has an id, under that id, whatever the node sent: a
 * WebSocket has no status to tell a client that its call has ended.
 */
export function repliesOf(
  calls: readonly Call[],
  outcome: Outcome,
  maxBytes: number,
): Map<Call, Buffer> {
  const body = outcome.ok
    ? decodeBody(outcome.answer.headers, outcome.answer.body, maxBytes)
    : null;
  // One more than the calls tells a lone reply from the first of many.
  const read = (body && readReplies(body, calls.length + 1)) ?? [];
  const all = Array.isArray(read) ? read : [read];
  const only = calls.length === 1 && all.length === 1 ? calls[0] : undefined;
  if (only?.id !== undefined && only.id === all[0]?.id) return new Map([[only, all[0].bytes]]);

  const matched = matchReplies(calls, all);
  const replies = new Map<Call, Buffer>();
  for (const call of calls) {
    if (call.id === undefined) continue;
    const reply = matched.get(call);
    if (reply !== undefined) replies.set(call, underId(call.id, reply));
    else replies.set(call, errorReply(call.id, whyMissing(outcome, all, body)));
  }
  return replies;
}

/** A node that keeps ids as floating-point numbers sends a large one back rounded. */
function underId(id: string, reply: Reply): Buffer {
  if (reply.id === id) return reply.bytes;
  return reply.error ? errorReply(id, reply.error) : resultReply(id, reply.result ?? 'null');
}

function whyMissing(outcome: Outcome, replies: readonly Reply[], body: Buffer | null): RpcError {
  if (!outcome.ok) return rpcErrorOf(outcome.error);
  // A node answers what it cannot read, and a batch that is too large, with one error.
  const forAll = replies.length === 1 ? replies[0]?.error : undefined;
  if (forAll !== undefined) return forAll;
  const isExplained = replies.length === 0 && outcome.answer.status !== 200;
  return noReplyError(outcome.answer, isExplained ? body?.toString('utf8', 0, 200).trim() : '');
}
