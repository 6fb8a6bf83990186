// Reads a node's replies, matches them to their calls, and builds the proxy's own.

import type { Call, Envelope, Reply, RpcError } from './messages.js';
import {
  byteAt,
  decodeString,
  eachItem,
  eachMember,
  OPEN_ARRAY,
  OPEN_OBJECT,
  skipSpace,
  skipValue,
  withoutBom,
} from './scan.js';

/**
 * An object with a result or an error; or the first `maxReplies` such items of an array, so that
 * one odd item hides no other, and a flood of them takes no room. Null for anything else.
 */
export function readReplies(input: Buffer, maxReplies = 1): Reply | Reply[] | null {
  const bytes = withoutBom(input);
  const start = skipSpace(bytes, 0);
  const replies: Reply[] = [];
  const isBatch = byteAt(bytes, start) === OPEN_ARRAY;
  const read = (at: number): number =>
    replies.length < maxReplies && byteAt(bytes, at) === OPEN_OBJECT
      ? readReply(bytes, at, replies, isBatch)
      : skipValue(bytes, at, Infinity);
  const end = isBatch ? eachItem(bytes, start, read) : read(start);
  if (end < 0 || skipSpace(bytes, end) < bytes.length) return null;
  return isBatch ? replies : (replies[0] ?? null);
}

function readReply(bytes: Buffer, at: number, replies: Reply[], inBatch: boolean): number {
  let id: string | undefined;
  let result: Buffer | undefined;
  let error: RpcError | undefined;
  const replyEnd = eachMember(bytes, at, Infinity, {
    member(keyStart, keyEnd, start, end) {
      const key = decodeString(bytes, keyStart, keyEnd);
      if (key === 'id') id = bytes.toString('utf8', start, end);
      else if (key === 'result') result = bytes.subarray(start, end);
      else if (key === 'error') error = readError(bytes, start, end);
    },
  });
  if (inBatch && replyEnd >= 0 && id === undefined && !result && !error) {
    // Infura puts an error object into the list as it is, with no envelope around it.
    const bare = readError(bytes, at, replyEnd);
    if (bare?.code && bare.message) error = bare;
  }
  if (replyEnd < 0 || (!result && !error)) return replyEnd;
  replies.push({ id, result, error, bytes: bytes.subarray(at, replyEnd) });
  return replyEnd;
}

/** Leaves `data` unparsed: it can be as large as the node likes. */
function readError(bytes: Buffer, at: number, errorEnd: number): RpcError | undefined {
  if (byteAt(bytes, at) !== OPEN_OBJECT) {
    const text = bytes.toString('utf8', at, errorEnd);
    if (text === 'null') return undefined;
    return { code: 0, message: text.startsWith('"') ? decodeString(bytes, at, errorEnd) : text };
  }
  const error = { code: 0, message: '' };
  eachMember(bytes, at, Infinity, {
    member(keyStart, keyEnd, start, end) {
      const key = decodeString(bytes, keyStart, keyEnd);
      if (key !== 'code' && key !== 'message') return;
      const text = bytes.toString('utf8', start, end);
      if (key === 'code') error.code = Number.isFinite(Number(text)) ? Number(text) : 0;
      else error.message = text.startsWith('"') ? decodeString(bytes, start, end) : '';
    },
  });
  return error;
}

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

const CLOSE_OBJECT = Buffer.from('}');
const OPEN_BATCH = Buffer.from('[');
const CLOSE_BATCH = Buffer.from(']');
const COMMA = Buffer.from(',');

/** `id` is JSON text. */
export function errorReply(id: string, { code, message }: RpcError): Buffer {
  return Buffer.from(`{"jsonrpc":"2.0","id":${id},"error":${JSON.stringify({ code, message })}}`);
}

/** `id` and `result` are JSON text. */
export function resultReply(id: string, result: string | Buffer): Buffer {
  const head = `{"jsonrpc":"2.0","id":${id},"result":`;
  return typeof result === 'string'
    ? Buffer.from(`${head}${result}}`)
    : Buffer.concat([Buffer.from(head), result, CLOSE_OBJECT]);
}

export function joinBatch(items: readonly Buffer[]): Buffer {
  const pieces: Buffer[] = [OPEN_BATCH];
  for (const item of items) {
    if (pieces.length > 1) pieces.push(COMMA);
    pieces.push(item);
  }
  pieces.push(CLOSE_BATCH);
  return Buffer.concat(pieces);
}

/**
 * Fails a whole message: one error for each id in it, or one under `null` when it has none. An
 * invalid item of a batch keeps its own error.
 */
export function errorReplies(envelope: Envelope, error: RpcError): Buffer {
  if (envelope.kind !== 'batch') return errorReply(envelope.id ?? 'null', error);
  const replies = envelope.items.flatMap((item) =>
    item.id === undefined ? [] : [errorReply(item.id, item.kind === 'call' ? error : item.error)],
  );
  return replies.length > 0 ? joinBatch(replies) : errorReply('null', error);
}
