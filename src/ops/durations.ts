import type { Labels, Sample } from './family.js';

const boundsMs = [1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000, 30_000];

/** A histogram in plain numbers. prom-client's own hashes its labels at every observation. */
export class Durations {
  count = 0;
  private sumMs = 0;
  private readonly buckets = new Float64Array(boundsMs.length + 1);

  observe(ms: number): void {
    let i = 0;
    while (ms > (boundsMs[i] ?? Infinity)) i++;
    this.buckets[i] = (this.buckets[i] ?? 0) + 1;
    this.sumMs += ms;
    this.count++;
  }

  samples(labels: Labels): Sample[] {
    let total = 0;
    return [
      ...Array.from(this.buckets, (count, i) => {
        const bound = boundsMs[i];
        const le = bound === undefined ? '+Inf' : String(bound / 1000);
        total += count;
        return { suffix: '_bucket', labels: { ...labels, le }, value: total };
      }),
      { suffix: '_sum', labels, value: this.sumMs / 1000 },
      { suffix: '_count', labels, value: this.count },
    ];
  }
}
