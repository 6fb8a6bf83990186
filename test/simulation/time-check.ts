// No client sees the height, `safe` or `finalized` fall, unless the chain did. Each answer is held
// against the highest that any client had been given when its call was sent.

import type { ServiceCheck } from './service-check.js';
import type { Truth } from './truth.js';
import type { Witness } from './witness.js';

/** How far below its head a simulated node puts each tag. */
export const TAG_DEPTHS = { latest: 0, safe: 4, finalized: 8 };
export type Tag = keyof typeof TAG_DEPTHS;

export class TimeCheck {
  readonly seen: Record<Tag, number> = { latest: 0, safe: 0, finalized: 0 };

  /** The proxy lets go of a mark whose node a reload removes, since the chain may be another now. */
  hasLostNode = false;

  constructor(
    private readonly truth: Truth,
    private readonly witness: Witness,
    private readonly service: ServiceCheck,
  ) {}

  /** A height that an active node only claims has no block, and binds nobody. */
  see(tag: Tag, height: number): void {
    if (height <= this.truth.peak) this.seen[tag] = Math.max(this.seen[tag], height);
  }

  /** Call as a call is sent, and call the result with the height that it got. */
  onCall(tag: Tag): (height: number) => void {
    const { truth, witness } = this;
    const before = this.seen[tag];
    return (height) => {
      witness.count(`heights checked: ${tag}`);
      const holds =
        height >= before ||
        this.hasLostNode ||
        this.service.hasOnlyForks ||
        truth.hasLostBlockAbove(height + TAG_DEPTHS[tag]);
      witness.require(holds, () => `${tag} fell from ${before} to ${height}`);
      if (height < before && holds) this.seen[tag] = height;
      this.see(tag, height);
    };
  }
}
