import type { Call, Reply } from '../../jsonrpc/envelope.js';

/** Equal for ids that a node may not tell apart: `1` and `1.0`, `"a"` and `"\u0061"`. */
export function idKey(id: string): string {
  // An array or an object is no call's id, and can be nested too deeply to write.
  return /^(\d{1,15}$|[[{])/.test(id) ? id : JSON.stringify(JSON.parse(id));
}

/**
 * Gives each call its reply, if it has one. Replies may come in any order; among calls that share
 * an id they are dealt out in the order that they came. An id that came back as it was sent wins
 * over one that is merely equal.
 */
export function matchReplies(calls: readonly Call[], replies: readonly Reply[]): Map<Call, Reply> {
  const matched = new Map<Call, Reply>();
  const left = deal(calls, replies, (id) => id, matched);
  if (left.length > 0) deal(calls, left, idKey, matched);
  return matched;
}

/** Adds to `matched`, and returns the replies that found no call. */
function deal(
  calls: readonly Call[],
  replies: readonly Reply[],
  keyOf: (id: string) => string,
  matched: Map<Call, Reply>,
): Reply[] {
  const unanswered = new Map<string, Call[]>();
  for (const call of calls.toReversed()) {
    if (call.id === undefined || matched.has(call)) continue;
    const key = keyOf(call.id);
    const sharing = unanswered.get(key);
    if (sharing === undefined) unanswered.set(key, [call]);
    else sharing.push(call);
  }
  return replies.filter((reply) => {
    const call = reply.id === undefined ? undefined : unanswered.get(keyOf(reply.id))?.pop();
    if (call !== undefined) matched.set(call, reply);
    return call === undefined;
  });
}
