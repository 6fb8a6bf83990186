import { asUint, field, readJson } from './read-json.js';

/** An offset and a signature stand before the message of every signed SSZ container. */
const MESSAGE_AT = 100;

/** The slot of a signed block, bare or with its blobs, in JSON or SSZ. Null if it does not show. */
export function signedSlot(body: Buffer): number | null {
  const inSsz = sszSlot(body, 0) ?? (body.length >= 4 ? sszSlot(body, body.readUInt32LE()) : null);
  if (inSsz !== null) return inSsz;
  // Attestations have a "slot" too, and come first where keys are sorted: a search will not do.
  const json = readJson(body);
  const signed = field(json, 'signed_block') ?? field(json, 'signed_blinded_block') ?? json;
  return asUint(field(signed, 'message', 'slot'));
}

function sszSlot(body: Buffer, at: number): number | null {
  if (body.length < at + MESSAGE_AT + 8 || body.readUInt32LE(at) !== MESSAGE_AT) return null;
  return asUint(Number(body.readBigUInt64LE(at + MESSAGE_AT)));
}
