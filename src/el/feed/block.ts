import { isObject, isShallow, type JsonObject } from '../../jsonrpc/json.js';
import type { Node } from '../../pool/pool.js';
import { readBytes, readQuantity } from '../hex.js';

/** A block's place in a chain. */
export interface Link {
  readonly number: number;
  readonly hash: string;
  readonly parentHash: string;
}

/** A block or a header, as a node gave it. */
export interface Block extends Link {
  /** Seconds since 1970, where the node tells. */
  readonly time: number | null;
  readonly bloom: Buffer | null;
  /** The node that gave it. */
  readonly node: Node;
  readonly fields: JsonObject;
}

/** Reads a `newHeads` notification or a block. A string says what is wrong. */
export function readBlock(fields: unknown, node: Node): Block | string {
  if (fields === null) return 'the node does not have the block';
  if (!isObject(fields) || !isShallow(fields)) return 'the answer is not a block';
  const number = readQuantity(fields.number);
  const hash = readBytes(fields.hash, 32);
  const parentHash = readBytes(fields.parentHash, 32);
  if (number === null) return 'the block has no usable number';
  if (hash === null || parentHash === null) return 'the block has no usable hash or parent hash';
  if (hash === parentHash && number > 0) return 'the block is its own parent';
  const bloom = readBytes(fields.logsBloom, 256);
  return {
    number,
    hash,
    parentHash,
    time: readQuantity(fields.timestamp),
    // Not from Node's shared pool: the window would keep a whole slab alive for each block.
    bloom: bloom === null ? null : Buffer.alloc(256, bloom.slice(2), 'hex'),
    node,
    fields,
  };
}
