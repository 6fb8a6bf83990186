import { createHash } from 'node:crypto';
import { parseJson } from '../../jsonrpc/json.js';
import { byteAt, OPEN_ARRAY, skipSpace, skipValue } from '../../jsonrpc/scan.js';
import type { Expiry, SszLayout, StateKind } from './state-kinds.js';

const COMMA = 0x2c;
const CLOSE_ARRAY = 0x5d;
/** The largest real item, a sync subscription with every seat, has under 4 KiB. */
const MAX_ITEM_BYTES = 16 * 1024;
const MAX_WHOLE_BYTES = 1024 * 1024;

/** What one validator asked for. */
export interface Entry {
  readonly key: string;
  /** `whole` is a body that could not be split, and is replayed as it is. */
  readonly form: 'json' | 'ssz' | 'whole';
  /** Its bytes as Latin-1: a slice of the body would keep all of the body alive. */
  readonly bytes: string;
  readonly expiry: Expiry;
}

/**
 * A request's entries in order, made one at a time: there may be a hundred thousand. Null stands
 * for a rest that is too large or malformed, and is the last.
 */
export function splitEntries(
  kind: StateKind,
  body: Buffer,
  isSsz: boolean,
): Iterable<Entry | null> {
  if (isSsz && kind.ssz && body.length % kind.ssz.size === 0) return sszEntries(kind.ssz, body);
  if (!isSsz && byteAt(body, skipSpace(body, 0)) === OPEN_ARRAY) return jsonEntries(kind, body);
  if (body.length > MAX_WHOLE_BYTES) return [null];
  return [{ key: digest(body), form: 'whole', bytes: body.toString('latin1'), expiry: null }];
}

function* jsonEntries(kind: StateKind, body: Buffer): Generator<Entry | null, void, void> {
  let at = skipSpace(body, skipSpace(body, 0) + 1);
  while (byteAt(body, at) !== CLOSE_ARRAY) {
    const length = skipValue(body.subarray(at, at + MAX_ITEM_BYTES), 0, Infinity);
    if (length < 0) return yield null;
    const item = body.subarray(at, at + length);
    at = skipSpace(body, at + length);
    if (byteAt(body, at) === COMMA) at = skipSpace(body, at + 1);
    else if (byteAt(body, at) !== CLOSE_ARRAY) return yield null;

    const json = parseJson(item);
    const key = kind.key(json) ?? digest(item);
    yield {
      key,
      form: 'json',
      bytes: item.toString('latin1'),
      expiry: kind.expiry?.(json) ?? null,
    };
  }
}

function* sszEntries({ size, keyAt, keySize }: SszLayout, body: Buffer): Generator<Entry> {
  for (let at = 0; at < body.length; at += size) {
    const key = `0x${body.toString('hex', at + keyAt, at + keyAt + keySize)}`;
    yield { key, form: 'ssz', bytes: body.toString('latin1', at, at + size), expiry: null };
  }
}

function digest(bytes: Buffer): string {
  return createHash('sha256').update(bytes).digest('base64');
}
