import { createHash } from 'node:crypto';

/** Draws that depend on the seed alone. */
export class Random {
  #draws = 0;

  constructor(private readonly seed: string) {}

  /** From `min` to `max`, both included. */
  int(min: number, max: number): number {
    const digest = createHash('sha256').update(`${this.seed} ${this.#draws++}`).digest();
    return min + (digest.readUInt32BE() % (max - min + 1));
  }

  chance(percent: number): boolean {
    return this.int(1, 100) <= percent;
  }

  pick<T>(items: readonly T[]): T {
    return items[this.int(0, items.length - 1)] as T;
  }
}
