// The figures of one work, and the file that keeps every round of every work.

import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { format, resolveConfig } from 'prettier';

export const NAMES = ['direct', 'HAProxy', 'nginx', 'floor', 'vixy'] as const;
export type Name = (typeof NAMES)[number];

/** One sample for each round, by row and contender. */
export type Rows = Record<string, Partial<Record<Name, number[]>>>;

export interface WorkRecord {
  readonly date: string;
  readonly commit: string;
  readonly machine: string;
  readonly seconds: number;
  /** Why the work did not finish. Its rows are then those that it had so far. */
  readonly error?: string;
  readonly rows: Rows;
}

export function percentile(samples: readonly number[], share: number): number {
  const sorted = samples.toSorted((a, b) => a - b);
  const at = (sorted.length - 1) * share;
  const [below = NaN, above = NaN] = [sorted[Math.floor(at)], sorted[Math.ceil(at)]];
  return below + (above - below) * (at % 1);
}

export const median = (samples: readonly number[]): number => percentile(samples, 0.5);

export const sum = (samples: readonly number[]): number => samples.reduce((a, b) => a + b, 0);

export function figure(value: number): string {
  return (value >= 100 ? Math.round(value) : Number(value.toPrecision(3))).toLocaleString('en');
}

/** `textColumns` are aligned to the left, and the others to the right. */
export const markdownTable = (lines: readonly (readonly string[])[], textColumns = [0]): string =>
  lines
    .toSpliced(1, 0, lines[0]?.map((_, i) => (textColumns.includes(i) ? '---' : '--:')) ?? [])
    .map((cells) => `| ${cells.join(' | ')} |`)
    .join('\n');

export class Results {
  constructor(readonly rows: Rows = {}) {}

  add(row: string, name: Name, sample: number): void {
    if (!Number.isFinite(sample)) return;
    ((this.rows[row] ??= {})[name] ??= []).push(Number(sample.toPrecision(4)));
  }

  samples(row: string, name: Name): readonly number[] {
    return this.rows[row]?.[name] ?? [];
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
    const rows = Object.keys(this.rows);
    const names = NAMES.filter((name) => rows.some((row) => this.samples(row, name).length > 0));
    const lines = rows.map((row) => [row, ...names.map((name) => cell(this.samples(row, name)))]);
    return markdownTable([['', ...names], ...lines]);
  }
}

export function readRecords(file: string): Record<string, WorkRecord> {
  return existsSync(file) ? JSON.parse(readFileSync(file, 'utf8')) : {};
}

/** Replaces one work's record, and keeps the others. */
export async function writeRecord(file: string, work: string, record: WorkRecord): Promise<void> {
  await writeFormatted(file, JSON.stringify({ ...readRecords(file), [work]: record }));
}

export async function writeFormatted(file: string, text: string): Promise<void> {
  writeFileSync(file, await format(text, { ...(await resolveConfig(file)), filepath: file }));
}
