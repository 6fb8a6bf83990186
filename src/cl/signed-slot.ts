import { parseJson } from '../jsonrpc/parse-json.js';
import { byteAt, eachMember, OPEN_OBJECT, skipSpace, spells } from '../jsonrpc/scan-json.js';
import { asUint } from './beacon-values.js';

/** An offset and a signature stand before the message of every signed SSZ container. */
const MESSAGE_AT = 100;
const MAX_SLOT_BYTES = 32;

/** The slot of a signed block, bare or with its blobs, in JSON or SSZ. Null if it does not show. */
export function signedSlot(body: Buffer): number | null {
  const inSsz = sszSlot(body, 0) ?? (body.length >= 4 ? sszSlot(body, body.readUInt32LE()) : null);
  if (inSsz !== null) return inSsz;
  // Attestations have a "slot" too, and come first where keys are sorted: a search will not do.
  const signed = member(body, 'signed_block', 'signed_blinded_block') ?? body;
  const message = member(signed, 'message');
  const slot = message && member(message, 'slot');
  return slot && slot.length <= MAX_SLOT_BYTES ? asUint(parseJson(slot)) : null;
}

/** Builds no objects: parsed whole, a client's body can take many times its size. */
function member(json: Buffer, ...names: readonly string[]): Buffer | null {
  const at = skipSpace(json, 0);
  if (byteAt(json, at) !== OPEN_OBJECT) return null;
  const keys = names.map((name) => `"${name}"`);
  let found: Buffer | null = null;
  eachMember(json, at, Infinity, {
    member(keyStart, _keyEnd, start, end) {
      if (keys.some((key) => spells(json, keyStart, key))) found ??= json.subarray(start, end);
    },
  });
  return found;
}

function sszSlot(body: Buffer, at: number): number | null {
  if (body.length < at + MESSAGE_AT + 8 || body.readUInt32LE(at) !== MESSAGE_AT) return null;
  return asUint(Number(body.readBigUInt64LE(at + MESSAGE_AT)));
}
