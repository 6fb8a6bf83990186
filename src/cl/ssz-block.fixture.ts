/** The start of a beacon block: slot, proposer, parent root, state root. */
export function sszBlock(slot: number, stateRootFill = 1): Buffer {
  const block = Buffer.alloc(120);
  block.writeBigUInt64LE(BigInt(slot));
  return block.fill(stateRootFill, 48, 80);
}

export function sszSigned(message: Buffer): Buffer {
  const start = Buffer.alloc(100, 0xaa);
  start.writeUInt32LE(100);
  return Buffer.concat([start, message]);
}

/** A container of the block, its proofs and its blobs. */
export function sszWithBlobs(block: Buffer): Buffer {
  const offsets = Buffer.alloc(12);
  [12, 12 + block.length, 60 + block.length].forEach((at, i) => offsets.writeUInt32LE(at, i * 4));
  return Buffer.concat([offsets, block, Buffer.alloc(200, 0xbb)]);
}
