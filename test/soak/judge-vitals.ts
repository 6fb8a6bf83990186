/** Memory is in MiB, after a garbage collection. */
export type Vitals = Readonly<Record<'heap' | 'buffers' | 'sockets' | 'timers', number>>;

export interface Trend {
  readonly name: keyof Vitals;
  readonly before: number;
  readonly after: number;
  readonly isFlat: boolean;
}

/**
 * A leak of one socket or timer per fault is far above this. The heap's allowance is for compiled
 * code, and for the caches of blocks, which take half an hour to reach their bounds.
 */
export const ALLOWED_GROWTH: Vitals = { heap: 2.5, buffers: 1.5, sockets: 12, timers: 12 };

function trend(name: keyof Vitals, before: number, after: number): Trend {
  return { name, before, after, isFlat: after - before <= ALLOWED_GROWTH[name] };
}

/** Compares the medians of the run's middle and last thirds. The first third is the warm-up. */
export function judgeMemory(samples: readonly Vitals[]): Trend[] {
  const third = Math.floor(samples.length / 3);
  return (['heap', 'buffers'] as const).map((name) => {
    const median = (part: readonly Vitals[]): number =>
      part.map((sample) => sample[name]).sort((a, b) => a - b)[part.length >> 1] ?? NaN;
    return trend(name, median(samples.slice(third, 2 * third)), median(samples.slice(2 * third)));
  });
}

/** Both samples are taken without load: under it, each fault leaves spare connections for a while. */
export function judgeHandles(before: Vitals, after: Vitals): Trend[] {
  return (['sockets', 'timers'] as const).map((name) => trend(name, before[name], after[name]));
}
