import { decodeString } from './decode-string.js';
import type { Reply, RpcError } from './envelope.js';
import {
  byteAt,
  eachItem,
  eachMember,
  MALFORMED,
  OPEN_ARRAY,
  OPEN_OBJECT,
  skipSpace,
} from './scan-json.js';
import { withoutBom } from './without-bom.js';

/** Null unless it is an object with a result or an error, or an array of nothing but those. */
export function readReplies(input: Buffer): Reply | Reply[] | null {
  const bytes = withoutBom(input);
  const start = skipSpace(bytes, 0);
  const replies: Reply[] = [];
  const isBatch = byteAt(bytes, start) === OPEN_ARRAY;
  const read = (at: number): number => readReply(bytes, at, replies);
  const end = isBatch ? eachItem(bytes, start, read) : read(start);
  if (end < 0 || skipSpace(bytes, end) < bytes.length) return null;
  return isBatch ? replies : (replies[0] ?? null);
}

function readReply(bytes: Buffer, at: number, replies: Reply[]): number {
  if (byteAt(bytes, at) !== OPEN_OBJECT) return MALFORMED;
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
  if (replyEnd < 0 || (!result && !error)) return MALFORMED;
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
