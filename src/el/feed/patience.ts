import type { Clock } from '../../lib/clock.js';
import type { Node } from '../../pool/pool.js';
import type { Trouble } from './trouble.js';

const FIRM_MS = 6000;
const ANY_MS = 30_000;
const FIRST_PAUSE_MS = 50;
const LONGEST_PAUSE_MS = 500;

/** One spell of trouble: how long to pause before the next try, and when to give up. */
export class Patience {
  /** Failures in a row. */
  failures = 0;
  private spell: { node: Node; block: number; since: number; firmSince: number } | null = null;

  constructor(private readonly clock: Clock) {}

  get pauseMs(): number {
    return Math.min(FIRST_PAUSE_MS * 2 ** (this.failures - 1), LONGEST_PAUSE_MS);
  }

  /**
   * Counts a failure, and tells whether to give up. `debtor` is the active node if it ought to have
   * the answer; while there is none, or it is merely behind, streams wait for as long as it takes.
   */
  isSpent(trouble: Trouble, debtor: Node | null): boolean {
    this.failures += 1;
    if (debtor === null) {
      this.spell = null;
      return false;
    }
    const now = this.clock.now();
    // A backfill works downwards, so trouble with a lower block is progress.
    if (this.spell?.node !== debtor || trouble.block < this.spell.block) {
      this.spell = { node: debtor, block: trouble.block, since: now, firmSince: Infinity };
    }
    if (trouble.isFirm) this.spell.firmSince = Math.min(this.spell.firmSince, now);
    const isFirmForLong = trouble.isFirm && now - this.spell.firmSince >= FIRM_MS;
    return isFirmForLong || now - this.spell.since >= ANY_MS;
  }

  reset(): void {
    this.failures = 0;
    this.spell = null;
  }
}
