// Holds the numbers behind the metrics. prom-client hashes a series' labels at every update, which
// is too slow for each request and message. So counts live in plain arrays, and prom-client's
// classes read them only when Prometheus scrapes.
import { Counter, Gauge, type Registry } from 'prom-client';
import type { Label } from '../lib/counters.js';

export type Labels = Readonly<Record<string, string>>;

export interface Sample {
  readonly labels: Labels;
  readonly value: number;
  /** `_bucket`, `_sum` or `_count`, in a histogram. */
  readonly suffix?: string;
}

/** The series of one metric. A series exists for as long as `samples` returns it. */
export interface Series {
  readonly labelNames: readonly string[];
  samples(): readonly Sample[];
}

/**
 * A count for every combination of label values. All are served from the start, because Prometheus
 * sees no increase in a series that first appears at 1.
 */
export class Counts implements Series {
  readonly labelNames: readonly string[];
  private readonly counts: Float64Array;

  constructor(private readonly labels: readonly Label[]) {
    this.labelNames = labels.map(([name]) => name);
    this.counts = new Float64Array(labels.reduce((size, [, values]) => size * values.length, 1));
  }

  add(values: readonly unknown[], amount = 1): void {
    this.addAt(this.indexOf(values), amount);
  }

  /** With one label, the index is the place of its value. */
  addAt(index: number, amount = 1): void {
    this.counts[index] = (this.counts[index] ?? 0) + amount;
  }

  samples(): Sample[] {
    let combinations: Labels[] = [{}];
    for (const [name, values] of this.labels) {
      combinations = combinations.flatMap((rest) =>
        values.map((one) => ({ ...rest, [name]: one })),
      );
    }
    return combinations.map((labels, index) => ({ labels, value: this.counts[index] ?? 0 }));
  }

  /** The label values are the digits of the index, with the last label as the lowest digit. */
  private indexOf(values: readonly unknown[]): number {
    let index = 0;
    let position = 0;
    for (const label of this.labels) {
      const known: readonly unknown[] = label[1];
      index = index * known.length + known.indexOf(values[position++]);
    }
    return index;
  }
}

const BUCKET_BOUNDS_MS = [1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000, 30_000];

/** A histogram that observes milliseconds and reports seconds. */
export class Durations {
  count = 0;
  private sumMs = 0;
  private readonly buckets: Float64Array;

  constructor(private readonly boundsMs: readonly number[] = BUCKET_BOUNDS_MS) {
    this.buckets = new Float64Array(boundsMs.length + 1);
  }

  observe(ms: number): void {
    let i = 0;
    while (ms > (this.boundsMs[i] ?? Infinity)) i++;
    this.buckets[i] = (this.buckets[i] ?? 0) + 1;
    this.sumMs += ms;
    this.count++;
  }

  samples(): Sample[] {
    let total = 0;
    return [
      ...Array.from(this.buckets, (count, i) => {
        const bound = this.boundsMs[i];
        const le = bound === undefined ? '+Inf' : String(bound / 1000);
        total += count;
        return { suffix: '_bucket', labels: { le }, value: total };
      }),
      { suffix: '_sum', labels: {}, value: this.sumMs / 1000 },
      { suffix: '_count', labels: {}, value: this.count },
    ];
  }
}

/** Registers a metric. It is a counter if its name ends in `_total`, and otherwise a gauge. */
export function register(registry: Registry, name: string, help: string, series: Series): void {
  const options = { name, help, labelNames: series.labelNames, registers: [registry] };
  const collect = (): void => {
    metric.reset();
    // A metric without labels starts at 0, which an alert would take for a real value.
    if (series.labelNames.length === 0) metric.remove({});
    for (const { labels, value } of series.samples()) metric.inc(labels, value);
  };
  const metric: Counter | Gauge = name.endsWith('_total')
    ? new Counter({ ...options, collect })
    : new Gauge({ ...options, collect });
}

/** prom-client's Histogram cannot take buckets that are already counted, so a Gauge serves them. */
export class CountedHistogram extends Gauge {
  readonly type = 'histogram';

  constructor(
    name: string,
    help: string,
    private readonly series: Series,
  ) {
    super({ name, help, registers: [] });
  }

  override async get(): ReturnType<Gauge['get']> {
    const metric = await super.get();
    const values = this.series.samples().map(({ labels, value, suffix = '' }) => ({
      metricName: metric.name + suffix,
      labels,
      value,
    }));
    return { ...metric, values };
  }
}
