import type { Results } from './results.js';

export interface Settings {
  readonly rounds: number;
  /** The length of one contender's turn under load. */
  readonly seconds: number;
  /** The size of the crowds that get heads, and that sit through a restart. */
  readonly sockets: number;
  /** The length of the work `memory`. */
  readonly minutes: number;
  /** How many cases of the work `faults` run side by side. */
  readonly cases: number;
  /** Of a work with named cases, only those whose name contains this. */
  readonly only: string;
}

/** It has a process of its own, whose end also ends whatever the work has left running. */
export type Work = (results: Results, settings: Settings) => Promise<void>;

/** Every contender once in each round, with another going first each time. */
export function* turns<T>(contenders: readonly T[], rounds: number): Generator<T> {
  for (let round = 0; round < rounds; round++) {
    const first = round % contenders.length;
    yield* [...contenders.slice(first), ...contenders.slice(0, first)];
  }
}

const WARM_UP = { cpuSeconds: 3, mostSeconds: 30 };

/** Loads a process until V8 has compiled it. That takes CPU time, of which a busy machine gives less. */
export async function warmUp(
  { cpu }: { cpu(): number },
  load: (seconds: number) => Promise<unknown>,
): Promise<void> {
  const until = cpu() + WARM_UP.cpuSeconds;
  for (let second = 0; second < WARM_UP.mostSeconds && cpu() < until; second++) await load(1);
}

export const many = <T>(length: number, make: (i: number) => T): T[] =>
  Array.from({ length }, (_, i) => make(i));
