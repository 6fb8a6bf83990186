import { keccak_256 } from '@noble/hashes/sha3.js';

/** Whether a block with this `logsBloom` may hold a log with this address or topic. */
export function bloomHas(bloom: Buffer, hex: string): boolean {
  const hash = Buffer.from(keccak_256(Buffer.from(hex.slice(2), 'hex')));
  return [0, 2, 4].every((offset) => {
    const bit = hash.readUInt16BE(offset) & 2047;
    return (bloom.readUInt8(255 - (bit >> 3)) & (1 << (bit & 7))) !== 0;
  });
}
