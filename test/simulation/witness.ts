import type { Clock } from '../../src/lib/clock.js';

export type Counts = Record<string, number>;

/** Notes what happens in a history, and the first thing that should not have. */
export class Witness {
  violation: string | null = null;

  constructor(
    private readonly clock: Clock,
    private readonly counts: Counts,
    /** Gets the whole story, when a failed history is told again. */
    private readonly story: string[] | null,
  ) {}

  count(what: string, times = 1): void {
    this.counts[what] = (this.counts[what] ?? 0) + times;
  }

  tell(line: () => string): void {
    this.story?.push(`${String(this.clock.now()).padStart(7)} ms  ${line()}`);
  }

  /** Does not throw: the product's code is on the stack, and might swallow that. */
  require(holds: boolean, otherwise: () => string): void {
    if (holds || this.violation !== null) return;
    this.violation = otherwise();
    this.tell(() => `VIOLATION: ${this.violation}`);
  }
}
