import type { Book, Entry, Moment } from './book.js';
import { isOnChain, measureLag, weighHeads, type EarlierHead } from './heads.js';
import type { Fault } from './reason.js';
import type { Rules } from './rules.js';

export interface Check {
  readonly lag: number;
  readonly fault: Fault | null;
}

/** Judges a node's latest probe. Of several faults, the one that explains most is named. */
export function check(
  book: Book,
  entry: Entry,
  earlierHead: EarlierHead,
  { maxLag: limit }: Rules,
  at: Moment,
): Check {
  const { report } = entry;
  if (report === null || entry.silences > 0) return { lag: entry.lag, fault: entry.fault };
  if (!isOnChain(book, entry)) {
    const [chain, expected] = [report.chain ?? '', book.chain ?? ''];
    return { lag: 0, fault: { kind: 'wrong_chain', chain, expected } };
  }
  const heads = weighHeads(book, at);
  if (heads.outlier?.id === entry.id) {
    const { next } = heads.outlier;
    return { lag: 0, fault: { kind: 'implausible', head: report.head.number, next } };
  }
  const { lag, leader } = measureLag(entry, heads, earlierHead, at);
  if (lag > limit) return { lag, fault: { kind: 'lagging', lag, leader, limit } };
  const gap = report.syncGap;
  if (gap > limit) return { lag, fault: { kind: 'syncing', gap, limit } };
  return { lag, fault: report.doubts[0] ?? null };
}
