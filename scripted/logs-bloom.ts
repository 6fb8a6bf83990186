import { keccak_256 } from '@noble/hashes/sha3.js';
import type { Block } from './block.js';
import { bytesOf } from './hex.js';

const blooms = new WeakMap<Block, string>();

/** The 2048-bit bloom of the yellow paper: three bits for each address and topic. */
export function logsBloom(block: Block): string {
  const known = blooms.get(block);
  if (known) return known;
  let bits = 0n;
  for (const item of new Set(block.logs.flatMap((log) => [log.address, ...log.topics]))) {
    const hash = Buffer.from(keccak_256(bytesOf(item)));
    for (const offset of [0, 2, 4]) bits |= 1n << BigInt(hash.readUInt16BE(offset) & 2047);
  }
  const bloom = `0x${bits.toString(16).padStart(512, '0')}`;
  blooms.set(block, bloom);
  return bloom;
}
