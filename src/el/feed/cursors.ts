import type { BreakCause } from '../../lib/counters.js';
import type { Entry } from './chain-window.js';
import type { Criteria } from './criteria.js';
import type { Cursor, Wish } from './cursor.js';
import { asRemoved, type FeedLog } from './feed-log.js';
import { LogIndex } from './log-index.js';

export interface CursorWatcher {
  onEnded(count: number, cause: BreakCause, reason: string): void;
  onEmpty(): void;
}

/** All cursors, and the fan-out to them. Any push may remove a cursor. */
export class Cursors {
  readonly logs = new LogIndex<Cursor>();
  private readonly all = new Set<Cursor>();
  private readonly heads = new Set<Cursor>();
  /** The addresses and topics that all cursors name together. */
  terms = 0;

  constructor(private readonly watcher: CursorWatcher) {}

  get size(): number {
    return this.all.size;
  }

  has(cursor: Cursor): boolean {
    return this.all.has(cursor);
  }

  add(wish: Wish, height: number): Cursor {
    const cursor = { ...wish, floor: height, position: height, orphaned: [], version: 0 };
    this.all.add(cursor);
    if (wish.criteria !== null) this.logs.add(cursor, wish.criteria);
    else if (wish.push !== null) this.heads.add(cursor);
    this.terms += countTerms(wish.criteria);
    return cursor;
  }

  remove(cursor: Cursor): void {
    if (!this.all.delete(cursor)) return;
    this.heads.delete(cursor);
    this.logs.delete(cursor);
    this.terms -= countTerms(cursor.criteria);
    if (this.all.size === 0) this.watcher.onEmpty();
  }

  end(which: (cursor: Cursor) => boolean, cause: BreakCause, reason: string): void {
    const ended = [...this.all].filter(which);
    if (ended.length === 0) return;
    this.watcher.onEnded(ended.length, cause, reason);
    for (const cursor of ended) this.remove(cursor);
    for (const cursor of ended) cursor.end(reason);
  }

  pushHeader(header: Buffer): void {
    for (const cursor of this.heads) cursor.push?.(header);
  }

  pushLogs(logs: readonly FeedLog[], json = (log: FeedLog): Buffer => log.json): void {
    for (const log of logs) {
      let text: Buffer | undefined;
      this.logs.match(log, (cursor) => {
        if (cursor.floor < log.blockNumber) cursor.push?.((text ??= json(log)));
      });
    }
  }

  /** `given` are the orphans whose logs have gone out to the subscriptions, oldest first. */
  retract(ancestor: number, given: readonly Entry[]): void {
    for (const { number, logs } of given) {
      if (logs !== null) continue;
      const hasIt = ({ criteria, floor, push, position }: Cursor): boolean =>
        criteria !== null && floor < number && (push !== null || number <= position);
      const reason = `block ${number} is orphaned, and its logs no longer fit in max_feed_size`;
      this.end(hasIt, 'gap_unfillable', reason);
    }
    for (const { logs } of given) this.pushLogs(logs ?? [], asRemoved);
    for (const cursor of this.all) {
      if (cursor.push === null && cursor.criteria !== null) {
        for (const { number, logs } of given) {
          if (logs?.length && cursor.floor < number && number <= cursor.position) {
            cursor.orphaned.push(logs);
          }
        }
      }
      cursor.floor = Math.min(cursor.floor, ancestor);
      cursor.position = Math.min(cursor.position, ancestor);
      cursor.version += 1;
    }
  }
}

export function countTerms(criteria: Criteria | null): number {
  const sets = criteria === null ? [] : [criteria.addresses, ...criteria.topics];
  return sets.reduce((sum, set) => sum + (set?.size ?? 0), 0);
}
