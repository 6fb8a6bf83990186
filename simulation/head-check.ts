import type { Block } from '../test/kit/chain.js';
import { descendsFrom, label, type Truth } from './truth.js';
import type { Witness } from './witness.js';

/** Heads are unbroken: each follows one already sent, and none repeats without a reorg. */
export class HeadCheck {
  private tip: Block | null = null;
  /** The blocks from this serial on were made after the client had its id. */
  private owedFrom = Infinity;

  constructor(
    private readonly name: string,
    private readonly truth: Truth,
    private readonly witness: Witness,
    /** A filter does not see the reorgs that come and go between two polls. */
    private readonly isPolled: boolean,
  ) {}

  confirm(): void {
    this.owedFrom = this.truth.made;
  }

  take(item: unknown): void {
    const { name, truth, witness, tip } = this;
    const block = truth.chain.byHash(this.isPolled ? String(item) : (item as Block).hash);
    if (!block?.parent) return witness.require(false, () => `${name} got a block of no chain`);
    const { parent } = block;
    const got = (): string => `${name} got ${label(block)}`;
    witness.tell(got);
    witness.count('heads delivered');
    witness.require(block.number > truth.settledHeight, () => `${got()}, which is history`);

    if (tip === null) {
      const isSkipped = truth.isNewerThan(parent, this.owedFrom);
      witness.require(!isSkipped, () => `${got()} first, and never its parent`);
    } else if (parent !== tip) {
      witness.count('reorgs seen by clients');
      witness.require(descendsFrom(tip, parent), () => `${got()} after ${label(tip)}: a gap`);
      const mayRepeat = truth.wasTakenBack(block) || (this.isPolled && truth.hasRival(block));
      witness.require(!descendsFrom(tip, block) || mayRepeat, () => `${got()} again`);
    }
    this.tip = block;
  }

  /** What the client lacks of the chain up to `head`; null if nothing. */
  shortfall(head: Block, orMore?: 'or more'): string | null {
    if (orMore && this.tip && descendsFrom(this.tip, head)) return null;
    if (this.tip === head || !this.truth.isNewerThan(head, this.owedFrom)) return null;
    return `${this.name} is at ${this.tip ? label(this.tip) : 'nothing'}, not ${label(head)}`;
  }
}
