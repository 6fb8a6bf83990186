// A raw transaction may be sent to a second node, because it can be mined only once. That node may
// know it already and complain, and then the client gets what the first node would have answered.

import { keccak_256 } from '@noble/hashes/sha3.js';
import type { Call } from '../jsonrpc/messages.js';
import { firstParam } from '../jsonrpc/request.js';
import { decodeString, OPEN_OBJECT, QUOTE } from '../jsonrpc/scan.js';
import { sleep, type Clock } from '../lib/clock.js';
import type { Node } from '../pool/pool.js';
import { ElClient } from './client.js';

/** As long as geth itself waits for the receipt of `eth_sendRawTransactionSync`. */
const RECEIPT_WAIT_MS = 20_000;
const RECEIPT_POLL_MS = 500;

/**
 * The JSON text of what a transaction that the proxy sent twice would have got the first time. Null
 * if the node's error stands, or the client is gone. Unless the node is `certain` to know it, another
 * transaction may have taken its nonce.
 */
export async function resultOfRepeat(
  { client, clock }: { readonly client: ElClient; readonly clock: Clock },
  call: Call,
  certain: boolean,
  node: Node,
  signal: AbortSignal,
): Promise<string | Buffer | null> {
  const { method } = call;
  const raw = method.startsWith('eth_sendRawTransaction') ? firstParam(call) : undefined;
  const hash = raw?.[0] === QUOTE ? transactionHash(decodeString(raw, 0, raw.length)) : null;
  if (hash === null) return null;

  const lookUp = async (lookup: string): Promise<Buffer | null> => {
    const read = (result: Buffer): Buffer | null => (result[0] === OPEN_OBJECT ? result : null);
    const found = await client.call(lookup, [hash], {
      origin: 'replay',
      first: node,
      read,
      signal,
    });
    return found.ok ? found.value : null;
  };
  if (!certain && (await lookUp('eth_getTransactionByHash')) === null) return null;
  if (method !== 'eth_sendRawTransactionSync') return `"${hash}"`;

  const until = clock.now() + RECEIPT_WAIT_MS;
  while (!signal.aborted) {
    const receipt = await lookUp('eth_getTransactionReceipt');
    if (receipt !== null || clock.now() >= until) return receipt;
    await sleep(clock, RECEIPT_POLL_MS, signal);
  }
  return null;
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
