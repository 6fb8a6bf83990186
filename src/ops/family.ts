export type Labels = Readonly<Record<string, string>>;

export interface Sample {
  readonly labels: Labels;
  readonly value: number;
  /** `_bucket`, `_sum` or `_count`, in a histogram. */
  readonly suffix?: string;
}

/** One metric, read at scrape time: a series exists for exactly as long as `read` returns it. */
export interface Family {
  /** Without the `vixy_` prefix. */
  readonly name: string;
  readonly type: 'counter' | 'gauge' | 'histogram';
  readonly help: string;
  readonly read: () => readonly Sample[];
}

/** A metric whose name says its type: a counter if it ends in `_total`, else a gauge. */
export function family(name: string, help: string, read: () => number | readonly Sample[]): Family {
  return {
    name,
    help,
    type: name.endsWith('_total') ? 'counter' : 'gauge',
    read() {
      const value = read();
      return typeof value === 'number' ? [{ labels: {}, value }] : value;
    },
  };
}
