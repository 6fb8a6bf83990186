import type { Name } from './contenders.js';

const COLUMNS: readonly Name[] = ['direct', 'HAProxy', 'nginx', 'floor', 'vixy'];

export function median(samples: readonly number[]): number {
  const sorted = samples.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return ((sorted[Math.floor(middle)] ?? NaN) + (sorted[Math.ceil(middle)] ?? NaN)) / 2;
}

export function figure(value: number): string {
  return (value >= 100 ? Math.round(value) : Number(value.toPrecision(3))).toLocaleString('en');
}

/** One sample for each round, by row and contender. */
export class Results {
  private readonly rows = new Map<string, Map<Name, number[]>>();

  add(row: string, name: Name, sample: number): void {
    if (Number.isNaN(sample)) return;
    const cells = this.rows.get(row) ?? new Map<Name, number[]>();
    this.rows.set(row, cells.set(name, [...(cells.get(name) ?? []), sample]));
  }

  samples(row: string, name: Name): readonly number[] {
    return this.rows.get(row)?.get(name) ?? [];
  }

  /** Adds a row of vixy's samples set against others', round by round, so that drift cancels. */
  compare(row: string, ours: string, theirs: readonly number[], by: 'ratio' | 'difference'): void {
    this.samples(ours, 'vixy').forEach((sample, round) => {
      const other = theirs[round] ?? NaN;
      this.add(row, 'vixy', by === 'ratio' ? sample / other : sample - other);
    });
  }

  /** Markdown: each cell is the median, then the least and the most. */
  table(): string {
    const cell = (samples: readonly number[]): string => {
      if (samples.length === 0) return '';
      const [least, most] = [figure(Math.min(...samples)), figure(Math.max(...samples))];
      return least === most ? least : `${figure(median(samples))} (${least} to ${most})`;
    };
    const rows = [...this.rows.keys()];
    const names = COLUMNS.filter((name) => rows.some((row) => this.samples(row, name).length > 0));
    const lines = rows.map((row) => [row, ...names.map((name) => cell(this.samples(row, name)))]);
    return [['', ...names], ['---', ...names.map(() => '--:')], ...lines]
      .map((cells) => `| ${cells.join(' | ')} |`)
      .join('\n');
  }
}
