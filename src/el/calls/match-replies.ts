import type { Call, Reply } from '../../jsonrpc/envelope.js';

/** Equal for ids that a node may not tell apart: `1` and `1.0`, `"a"` and `"\u0061"`. */
export function idKey(id: string): string {
  return /^\d{1,15}$/.test(id) ? id : JSON.stringify(JSON.parse(id));
}

/**
 * Gives each call its reply, if it has one. Replies may come in any order; among calls that share
 * an id they are dealt out in the order that they came.
 */
export function matchReplies(calls: readonly Call[], replies: readonly Reply[]): Map<Call, Reply> {
  const unanswered = new Map<string, Call[]>();
  for (const call of calls.toReversed()) {
    if (call.id === undefined) continue;
    const key = idKey(call.id);
    const sharing = unanswered.get(key);
    if (sharing === undefined) unanswered.set(key, [call]);
    else sharing.push(call);
  }
  const matched = new Map<Call, Reply>();
  for (const reply of replies) {
    const call = reply.id === undefined ? undefined : unanswered.get(idKey(reply.id))?.pop();
    if (call !== undefined) matched.set(call, reply);
  }
  return matched;
}
