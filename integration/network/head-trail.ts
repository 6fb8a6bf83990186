import assert from 'node:assert/strict';

export interface Header {
  readonly hash: string;
  readonly parentHash: string;
  readonly number: string;
}

/** The chain as a `newHeads` subscriber knows it. `add` throws at a gap or a repeat. */
export class HeadTrail {
  readonly hashes: string[] = [];
  /** The height of the first hash. */
  from = Infinity;

  add({ hash, parentHash, number }: Header): void {
    const height = Number(number);
    assert(this.hashes[height - this.from] !== hash, `head ${height} was repeated`);
    // A reorg may reach below the first head, whose parent the subscriber never saw.
    if (height <= this.from) this.from = height;
    else {
      const parent = this.hashes[height - this.from - 1];
      assert(parent === parentHash, `head ${height} came without its parent`);
    }
    this.hashes.length = height - this.from;
    this.hashes.push(hash);
  }
}
