import { decodeString } from './decode-string.js';
import type { Reply, RpcError } from './envelope.js';
import {
  byteAt,
  eachItem,
  eachMember,
  OPEN_ARRAY,
  OPEN_OBJECT,
  skipSpace,
  skipValue,
} from './scan-json.js';
import { withoutBom } from './without-bom.js';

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
      ? readReply(bytes, at, replies)
      : skipValue(bytes, at, Infinity);
  const end = isBatch ? eachItem(bytes, start, read) : read(start);
  if (end < 0 || skipSpace(bytes, end) < bytes.length) return null;
  return isBatch ? replies : (replies[0] ?? null);
}

function readReply(bytes: Buffer, at: number, replies: Reply[]): number {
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
