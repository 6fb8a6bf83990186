import type { Results } from './results.js';

export interface Settings {
  readonly rounds: number;
  /** The length of one contender's turn under load. */
  readonly seconds: number;
}

export type Work = (results: Results, settings: Settings) => Promise<void>;

/** Every contender once in each round, with another going first each time. */
export function* turns<T>(contenders: readonly T[], rounds: number): Generator<T> {
  for (let round = 0; round < rounds; round++) {
    const first = round % contenders.length;
    yield* [...contenders.slice(first), ...contenders.slice(0, first)];
  }
}
