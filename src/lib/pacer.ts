// Spreads the work of a crowd over turns of the event loop, so that other clients are served between.
// Work is counted, not timed, so it falls the same way on any machine. A unit is about 100 ns.

import type { Clock } from './clock.js';
import { LinkedList } from './linked-list.js';

const UNITS_PER_TURN = 50_000;

export class Pacer {
  private spent = 0;
  private readonly waiting = new LinkedList<{ readonly units: number; resume(): void }>();

  constructor(private readonly clock: Clock) {}

  /** Null if so much work may be done at once. Otherwise it resolves when its turn has come. */
  take(units: number): Promise<void> | null {
    if (this.spent < UNITS_PER_TURN) {
      this.spent += units;
      return null;
    }
    if (this.waiting.size === 0) this.clock.after(0, () => this.nextTurn());
    return new Promise((resume) => this.waiting.append({ units, resume }));
  }

  private nextTurn(): void {
    this.spent = 0;
    for (let next; this.spent < UNITS_PER_TURN && (next = this.waiting.shift());) {
      this.spent += next.units;
      next.resume();
    }
    if (this.waiting.size > 0) this.clock.after(0, () => this.nextTurn());
  }
}
