/** Memory is in MiB, after a garbage collection. */
export type Vitals = Readonly<Record<'heap' | 'buffers' | 'sockets' | 'timers', number>>;

export interface Trend {
  readonly name: keyof Vitals;
  readonly before: number;
  readonly after: number;
  readonly isFlat: boolean;
}

/** What chance alone can add: a leak of one socket or timer per fault is far above it. */
export const ALLOWED_GROWTH: Vitals = { heap: 1.5, buffers: 1.5, sockets: 12, timers: 12 };

/** Compares the medians of the run's middle and last thirds. The first third is the warm-up. */
export function judgeVitals(samples: readonly Vitals[]): Trend[] {
  const third = Math.floor(samples.length / 3);
  return (['heap', 'buffers', 'sockets', 'timers'] as const).map((name) => {
    const median = (part: readonly Vitals[]): number =>
      part.map((sample) => sample[name]).sort((a, b) => a - b)[part.length >> 1] ?? NaN;
    const before = median(samples.slice(third, 2 * third));
    const after = median(samples.slice(2 * third));
    return { name, before, after, isFlat: after - before <= ALLOWED_GROWTH[name] };
  });
}
