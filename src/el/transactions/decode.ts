// Reads a signed transaction: its hash, and its sender and nonce. Every type is an RLP list that
// ends in the signature, after a type byte unless it is a legacy one.

import { RLP, type NestedUint8Array } from '@ethereumjs/rlp';
import { keccak_256 } from '@noble/hashes/sha3.js';

const LEGACY = 0;
const BLOB = 3;
/** EIP-2930, 1559, 4844 and 7702 begin with the chain id and the nonce. */
const TYPES = new Set([1, 2, BLOB, 4]);
/** A first byte from here on opens a list, and is no type. */
const RLP_LIST = 0xc0;

/** Only one transaction is ever mined for a sender and a nonce. */
export interface AccountNonce {
  readonly sender: string;
  readonly nonce: number;
}

/** The hash of a raw transaction in hex; null if `raw` is none. */
export function transactionHash(raw: unknown): string | null {
  const bytes = bytesOf(raw);
  if (bytes === null) return null;
  const fields = bytes[0] === BLOB ? fieldsOf(bytes) : null;
  return hex(keccak_256(fields ? encode(BLOB, fields) : bytes));
}

/** Null for an unknown type, or a signature that is none. It takes about 2 ms of CPU. */
export async function accountNonceOf(raw: string): Promise<AccountNonce | null> {
  const bytes = bytesOf(raw);
  const first = bytes?.[0] ?? 0;
  const type = first >= RLP_LIST ? LEGACY : first;
  const fields = bytes && (first >= RLP_LIST || TYPES.has(type)) ? fieldsOf(bytes) : null;
  if (fields === null || fields.length < 9) return null;

  // Loaded at the first transaction, because it would slow every start.
  const { secp256k1 } = await import('@noble/curves/secp256k1.js');
  try {
    const [v = 0n, r = 0n, s = 0n] = fields.slice(-3).map(integer);
    const signed = fields.slice(0, -3);
    // EIP-155 signs the chain id too, and puts it into `v`.
    const chain = type === LEGACY && v >= 35n ? [(v - 35n) / 2n, 0n, 0n] : [];
    const parity = type === LEGACY ? (v + 1n) % 2n : v;
    const key = new secp256k1.Signature(r, s, Number(parity))
      .recoverPublicKey(keccak_256(encode(type, [...signed, ...chain])))
      .toBytes(false);
    const sender = hex(keccak_256(key.subarray(1)).subarray(-20));
    return { sender, nonce: Number(integer(signed[type === LEGACY ? 0 : 1])) };
  } catch {
    return null;
  }
}

function bytesOf(raw: unknown): Buffer | null {
  if (typeof raw !== 'string' || !/^0x/i.test(raw)) return null;
  const bytes = Buffer.from(raw.slice(2), 'hex');
  return bytes.length > 0 && bytes.length * 2 === raw.length - 2 ? bytes : null;
}

/** A blob transaction is sent as the first item of a list, before its blobs. */
function fieldsOf(bytes: Buffer): NestedUint8Array | null {
  try {
    const list = RLP.decode((bytes[0] ?? 0) >= RLP_LIST ? bytes : bytes.subarray(1));
    if (!Array.isArray(list)) return null;
    return bytes[0] === BLOB && Array.isArray(list[0]) ? list[0] : list;
  } catch {
    return null;
  }
}

function encode(type: number, fields: readonly (NestedUint8Array[number] | bigint)[]): Uint8Array {
  const list = RLP.encode([...fields]);
  return type === LEGACY ? list : Buffer.concat([Buffer.of(type), list]);
}

function integer(field: NestedUint8Array[number] | undefined): bigint {
  if (!(field instanceof Uint8Array)) throw new TypeError('the field is not a number');
  return field.length === 0 ? 0n : BigInt(hex(field));
}

function hex(bytes: Uint8Array): string {
  return `0x${Buffer.from(bytes).toString('hex')}`;
}
