// A cursor says how much of the chain a client has been given. A subscription is a cursor that is
// pushed to, and a filter is one that is polled. A reorg moves every cursor back to the common
// ancestor, so a cursor's position is always canonical.
//
// Cursors are plain data. Those of filters are kept in the store, with the orphaned logs that they
// have yet to take back. What belongs to this process, such as a client's socket, is in a `Reader`.

import type { BreakCause } from '../../lib/counters.js';
import type { LayerDeps } from '../../proxy/deps.js';
import type { Table } from '../../state/store.js';
import type { Pace } from '../chain-streams.js';
import { randomId } from '../hex.js';
import { asRemoved, type BlockId, type FeedLog } from './blocks.js';
import {
  countTerms,
  LogIndex,
  writeCriteria,
  type Criteria,
  type PlainCriteria,
} from './criteria.js';
import { selectLogs, type Logs } from './select.js';
import type { WindowBlock } from './window.js';

export interface Cursor {
  readonly id: string;
  /** Null asks for blocks, not logs. */
  readonly criteria: PlainCriteria | null;
  /** The client has been given the blocks above `floor`, up to and including this one. */
  readonly position: BlockId;
  /** The height at which the cursor began, or that of a reorg's ancestor if that is lower. */
  readonly floor: number;
  /** The keys of the orphaned logs that a filter's next poll takes back, in that order. */
  readonly orphaned: readonly string[];
}

/** What a subscription wants of each block. */
export interface BodyRequest {
  readonly kind: 'receipts' | 'transactions';
  /** Only the receipts of these transactions, in lower case. Empty for all. */
  readonly hashes: readonly string[];
}

/** What a client asks of the feed. */
export interface CursorRequest {
  readonly id: string;
  /** Null asks for blocks, not logs. */
  readonly criteria: Criteria | null;
  /** For a subscription that wants more of each block than its header. */
  readonly body?: BodyRequest | undefined;
  /** Null for a filter. */
  readonly push: ((result: Buffer) => void) | null;
  /** Without it, a subscription is pushed to as fast as the blocks come. */
  readonly pace?: Pace | undefined;
  /** Called when the feed can no longer serve the cursor without a gap. */
  readonly end: (reason: string) => void;
}

/** A cursor with its client. Each change replaces `cursor`, so a poll can tell that it is stale. */
export interface Reader extends CursorRequest {
  cursor: Cursor;
  /** While a poll's reply is on its way: the filter's cursor if it is written. Reorgs move it too. */
  offered: Cursor | null;
}

type StoredLog = Omit<FeedLog, 'json'> & { readonly json: string };

/** One orphaned block's logs, shared by the filters that were given some of them. */
interface OrphanedLogs {
  readonly logs: readonly StoredLog[];
}

/** All cursors, and the fan-out to them. Any push may remove a cursor. */
export class Cursors {
  /** The readers that want logs. */
  readonly index = new LogIndex<Reader>();
  readonly logSubscribers = new Set<Reader>();
  readonly bodySubscribers = { receipts: new Set<Reader>(), transactions: new Set<Reader>() };
  /** The number of addresses, topics and hashes that all cursors name together. */
  terms = 0;
  private readonly readers = new Map<string, Reader>();
  private readonly headSubscribers = new Set<Reader>();
  private readonly filters: Table<Cursor>;
  private readonly orphans: Table<OrphanedLogs>;
  /** For each key of `orphans`, the number of cursors that name it. */
  private readonly orphanUses = new Map<string, number>();
  /** For each key of `orphans`, its logs marked as removed, which all polls' replies share. */
  private readonly removed = new Map<string, Logs>();

  constructor(
    private readonly deps: Pick<LayerDeps, 'store' | 'counters' | 'log'>,
    private readonly onEmpty: () => void,
  ) {
    this.filters = deps.store.table('el.cursors');
    this.orphans = deps.store.table('el.orphaned-logs');
  }

  get size(): number {
    return this.readers.size;
  }

  get(id: string): Reader | undefined {
    return this.readers.get(id);
  }

  add(request: CursorRequest, { number, hash }: BlockId): void {
    const { id, criteria, push } = request;
    const cursor: Cursor = {
      id,
      criteria: criteria && writeCriteria(criteria),
      position: { number, hash },
      floor: number,
      orphaned: [],
    };
    const reader = { ...request, cursor, offered: null };
    this.readers.set(id, reader);
    if (criteria !== null) this.index.add(reader, criteria);
    if (push === null) this.filters.set(id, cursor);
    else if (request.body) this.bodySubscribers[request.body.kind].add(reader);
    else (criteria === null ? this.headSubscribers : this.logSubscribers).add(reader);
    this.terms += termsOf(request);
  }

  remove(id: string): void {
    const reader = this.readers.get(id);
    if (reader === undefined) return;
    this.readers.delete(id);
    this.headSubscribers.delete(reader);
    this.logSubscribers.delete(reader);
    if (reader.body) this.bodySubscribers[reader.body.kind].delete(reader);
    this.index.delete(reader);
    if (reader.push === null) this.filters.delete(id);
    this.releaseOrphans(reader.cursor);
    this.settle(reader, false);
    this.terms -= termsOf(reader);
    if (this.readers.size === 0) this.onEmpty();
  }

  /** Removes the cursors that `which` picks, and tells their clients and the operator why. */
  end(which: (reader: Reader) => boolean, cause: BreakCause, reason: string): void {
    const ended = [...this.readers.values()].filter(which);
    const count = ended.length;
    if (count === 0) return;
    for (let i = 0; i < count; i++) this.deps.counters.brokenStream('el', cause);
    const what = count === 1 ? 'a subscription or filter' : `${count} subscriptions and filters`;
    this.deps.log.warn({ layer: 'el', cause, count }, `ended ${what}: ${reason}`);
    for (const reader of ended) this.remove(reader.id);
    for (const reader of ended) reader.end(reason);
  }

  publishHeader({ number, hash }: BlockId, header: Buffer): void {
    const change = { position: { number, hash } };
    for (const reader of this.headSubscribers) {
      this.update(reader, change);
      reader.push?.(header);
    }
  }

  /** Moves a subscription to the next block, and pushes what it wants of that block's logs. */
  publishLogs(reader: Reader, { number, hash }: BlockId, logs: Logs): void {
    this.update(reader, { position: { number, hash } });
    for (const log of logs) reader.push?.(log.json);
  }

  /** Moves the subscriptions of this kind that are just below the block, and have room, to it. */
  publishBody(
    kind: BodyRequest['kind'],
    { number, hash }: BlockId,
    resultFor: (request: BodyRequest) => Buffer | null,
  ): void {
    const change = { position: { number, hash } };
    for (const reader of this.bodySubscribers[kind]) {
      if (!reader.body || reader.cursor.position.number !== number - 1) continue;
      if (reader.pace?.isFull()) continue;
      this.update(reader, change);
      const result = resultFor(reader.body);
      if (result !== null) reader.push?.(result);
    }
  }

  /** Moves every cursor back to a reorg's ancestor. `orphans` are the blocks above, oldest first. */
  retract(ancestor: BlockId, orphans: readonly WindowBlock[]): void {
    for (const { number, logs } of orphans) {
      if (logs !== null) continue;
      const reason = `block ${number} is orphaned, and its logs no longer fit in max_feed_size`;
      this.end((reader) => wasGivenLogs(reader, number), 'gap_unfillable', reason);
    }
    for (const { number, logs } of orphans) {
      if (logs === null || logs.length === 0) continue;
      const removed = logs.map((log) => ({ ...log, json: asRemoved(log) }));
      for (const reader of this.logSubscribers) {
        if (reader.criteria === null || !wasGivenLogs(reader, number)) continue;
        for (const log of selectLogs(removed, reader.criteria)) reader.push?.(log.json);
      }
      this.keepForFilters(number, logs);
    }
    const back = ({ floor, position }: Cursor): Partial<Cursor> => ({
      floor: Math.min(floor, ancestor.number),
      position: position.number > ancestor.number ? ancestor : position,
    });
    for (const reader of this.readers.values()) {
      this.update(reader, back(reader.cursor));
      reader.offered &&= { ...reader.offered, ...back(reader.offered) };
    }
  }

  /** The logs of each orphaned block that a filter was given some of, marked as removed. */
  removedLogs({ cursor }: Reader): Logs[] {
    return cursor.orphaned.map((key) => {
      const logs =
        this.removed.get(key) ??
        (this.orphans.get(key)?.logs ?? []).map((log) => ({
          ...log,
          json: asRemoved({ json: Buffer.from(log.json) }),
        }));
      this.removed.set(key, logs);
      return logs;
    });
  }

  /** A poll's reply holds the filter's removed logs, and the blocks up to this one. */
  offer(reader: Reader, { number, hash }: BlockId): void {
    reader.offered = { ...reader.cursor, position: { number, hash }, orphaned: [] };
  }

  /** The filter moves if the reply was written, and else stays where it was. */
  settle(reader: Reader, isWritten: boolean): void {
    const { cursor, offered } = reader;
    if (offered === null) return;
    reader.offered = null;
    this.releaseOrphans(isWritten ? cursor : offered);
    const isSame = offered.position.hash === cursor.position.hash;
    if (isWritten && !(isSame && cursor.orphaned.length + offered.orphaned.length === 0)) {
      this.update(reader, offered);
    }
  }

  private update(reader: Reader, change: Partial<Cursor>): void {
    reader.cursor = { ...reader.cursor, ...change };
    if (reader.push === null) this.filters.set(reader.id, reader.cursor);
  }

  private keepForFilters(number: number, logs: Logs): void {
    // The block's hash would not do as a key: a block can be orphaned twice, with other logs fetched.
    const key = randomId();
    let uses = 0;
    for (const reader of this.readers.values()) {
      if (reader.push !== null || reader.criteria === null) continue;
      const { cursor, offered } = reader;
      if (covers(cursor, number)) {
        this.update(reader, { orphaned: [...cursor.orphaned, key] });
        uses++;
      }
      if (offered !== null && covers(offered, number)) {
        reader.offered = { ...offered, orphaned: [...offered.orphaned, key] };
        uses++;
      }
    }
    if (uses === 0) return;
    this.orphans.set(key, { logs: logs.map((log) => ({ ...log, json: log.json.toString() })) });
    this.orphanUses.set(key, uses);
  }

  private releaseOrphans({ orphaned }: Cursor): void {
    for (const key of orphaned) {
      const uses = (this.orphanUses.get(key) ?? 1) - 1;
      if (uses > 0) {
        this.orphanUses.set(key, uses);
      } else {
        this.orphanUses.delete(key);
        this.orphans.delete(key);
        this.removed.delete(key);
      }
    }
  }
}

export function termsOf({ criteria, body }: CursorRequest): number {
  return countTerms(criteria) + (body?.hashes.length ?? 0);
}

/** A reply that is on its way counts as given. */
function wasGivenLogs({ criteria, cursor, offered }: Reader, number: number): boolean {
  return criteria !== null && covers(offered ?? cursor, number);
}

function covers({ floor, position }: Cursor, number: number): boolean {
  return floor < number && number <= position.number;
}
