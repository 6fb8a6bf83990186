import { keccak_256 } from '@noble/hashes/sha3.js';
import { sleep, type Clock } from '../lib/clock.js';
import type { SettleRepeat } from './calls/job-parts.js';
import type { OwnCall } from './client.js';

/** As long as geth itself waits for the receipt of `eth_sendRawTransactionSync`. */
const RECEIPT_WAIT_MS = 20_000;
const RECEIPT_POLL_MS = 500;

/** Finds what a transaction that the proxy sent twice would have got the first time. */
export function createSettleRepeat(ownCall: OwnCall, clock: Clock): SettleRepeat {
  return async ({ method }, { hash, certain }, node) => {
    const lookUp = async (lookup: string): Promise<Buffer | null> => {
      const found = await ownCall(lookup, [hash], { first: node });
      return found.kind === 'result' && found.result[0] === 0x7b ? found.result : null;
    };
    if (!certain && (await lookUp('eth_getTransactionByHash')) === null) return null;
    if (method !== 'eth_sendRawTransactionSync') return `"${hash}"`;
    const until = clock.now() + RECEIPT_WAIT_MS;
    for (;;) {
      const receipt = await lookUp('eth_getTransactionReceipt');
      if (receipt !== null || clock.now() >= until) return receipt;
      await sleep(clock, RECEIPT_POLL_MS);
    }
  };
}

const BLOB_TRANSACTION = 3;

/** The hash of a raw transaction in hex; null if `raw` is none. */
export function transactionHash(raw: unknown): string | null {
  if (typeof raw !== 'string' || !/^0x/i.test(raw)) return null;
  const bytes = Buffer.from(raw.slice(2), 'hex');
  if (bytes.length === 0 || bytes.length * 2 !== raw.length - 2) return null;
  return `0x${Buffer.from(keccak_256(withoutBlobs(bytes))).toString('hex')}`;
}

/** A blob transaction is sent in a list with its blobs, and only its first item is hashed. */
function withoutBlobs(bytes: Buffer): Buffer {
  const wrapper = bytes[0] === BLOB_TRANSACTION ? rlpList(bytes, 1) : null;
  const inner = wrapper && rlpList(bytes, wrapper.start);
  if (!wrapper || !inner) return bytes;
  return Buffer.concat([bytes.subarray(0, 1), bytes.subarray(wrapper.start, inner.end)]);
}

/** Where the items of the RLP list at `at` lie; null if no list is there. */
function rlpList(bytes: Buffer, at: number): { start: number; end: number } | null {
  const prefix = bytes[at] ?? 0;
  if (prefix < 0xc0) return null;
  const lengthBytes = Math.max(prefix - 0xf7, 0);
  const start = at + 1 + lengthBytes;
  if (lengthBytes > 4 || start > bytes.length) return null;
  const end = start + (lengthBytes === 0 ? prefix - 0xc0 : bytes.readUIntBE(at + 1, lengthBytes));
  return end <= bytes.length ? { start, end } : null;
}
