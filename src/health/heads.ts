import { heightOf, type Book, type Entry, type Moment, type Report } from './book.js';
import { FRESH_MS, MAX_BELIEVED_LEAD } from './rules.js';

export interface Heads {
  /** The nodes whose latest head counts, silent ones too, highest first. */
  readonly believed: readonly Entry[];
  /** The node that is too far ahead to be believed, and the highest head below it. */
  readonly outlier: { readonly id: number; readonly next: number } | null;
}

/** A node that does not tell its chain is taken to be on the right one. */
export function isOnChain(book: Book, { report }: Entry): boolean {
  const chain = report?.chain ?? null;
  return chain === null || book.chain === null || chain === book.chain;
}

export function weighHeads(book: Book, { wall }: Moment): Heads {
  const all = book.entries
    .filter((entry) => entry.report && entry.judged && !entry.removed && isOnChain(book, entry))
    .sort((a, b) => heightOf(b) - heightOf(a));
  const [top, second] = all;
  if (top && second && heightOf(top) - heightOf(second) > MAX_BELIEVED_LEAD) {
    const others = all.slice(1);
    if (others.some(({ report }) => wall - (report?.toldTime ?? -Infinity) < FRESH_MS)) {
      return { believed: others, outlier: { id: top.id, next: heightOf(second) } };
    }
  }
  return { believed: all, outlier: null };
}

/** A node's head as it stood when the probe under judgement went out; null if it had none. */
export type EarlierHead = (rival: Entry) => number | null;

export function measureLag(
  entry: Entry,
  { believed }: Heads,
  earlierHead: EarlierHead,
  at: Moment,
): { readonly lag: number; readonly leader: string } {
  const outlivesSilent = entry.report !== null && isAdvancing(entry.report, at);
  let worst = { lag: 0, leader: entry.name };
  for (const rival of believed) {
    if (rival.id === entry.id || (rival.silences > 0 && outlivesSilent)) continue;
    // A head that has been taken back since no longer counts.
    const lag = Math.min(earlierHead(rival) ?? 0, heightOf(rival)) - heightOf(entry);
    if (lag > worst.lag) worst = { lag, leader: rival.name };
  }
  return worst;
}

function isAdvancing({ roseAt, toldTime, seen }: Report, { now, wall }: Moment): boolean {
  return roseAt !== null && now - roseAt < FRESH_MS && wall - (toldTime ?? seen.wall) < FRESH_MS;
}
