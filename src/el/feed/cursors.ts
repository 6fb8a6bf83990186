// A cursor says how much of the chain a client has been given. A subscription is a cursor that is
// pushed to, and a filter is one that is polled. A reorg moves every cursor back to the common
// ancestor, so a cursor's position is always canonical.
//
// Cursors are plain data. Those of filters are kept in the store, with the orphaned logs that they
// have yet to take back. What belongs to this process, such as a client's socket, is in a `Reader`.

import type { BreakCause } from '../../lib/counters.js';
import type { LayerDeps } from '../../proxy/deps.js';
import type { Table } from '../../state/store.js';
import { randomId } from '../hex.js';
import { asRemoved, type BlockId, type FeedLog } from './blocks.js';
import {
  countTerms,
  LogIndex,
  matches,
  writeCriteria,
  type Criteria,
  type PlainCriteria,
} from './criteria.js';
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
  /** Called when the feed can no longer serve the cursor without a gap. */
  readonly end: (reason: string) => void;
}

/** A cursor with its client. Each change replaces `cursor`, so a poll can tell that it is stale. */
export interface Reader extends CursorRequest {
  cursor: Cursor;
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
  readonly bodySubscribers = { receipts: new Set<Reader>(), transactions: new Set<Reader>() };
  /** The number of addresses, topics and hashes that all cursors name together. */
  terms = 0;
  private readonly readers = new Map<string, Reader>();
  private readonly headSubscribers = new Set<Reader>();
  private readonly logSubscribers = new Set<Reader>();
  private readonly filters: Table<Cursor>;
  private readonly orphans: Table<OrphanedLogs>;
  /** For each key of `orphans`, the number of cursors that name it. */
  private readonly orphanUses = new Map<string, number>();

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
    const reader = { ...request, cursor };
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

  /** Pushes a block's logs to the subscriptions whose position is below it. */
  publishLogs({ number, hash }: BlockId, logs: readonly FeedLog[]): void {
    for (const log of logs) {
      this.index.match(log, (reader) => {
        if (reader.cursor.position.number < number) reader.push?.(log.json);
      });
    }
    const change = { position: { number, hash } };
    for (const reader of this.logSubscribers) {
      if (reader.cursor.position.number < number) this.update(reader, change);
    }
  }

  /** Moves the subscriptions of this kind that are below the block to it, each with what it wants. */
  publishBody(
    kind: BodyRequest['kind'],
    { number, hash }: BlockId,
    resultFor: (request: BodyRequest) => Buffer | null,
  ): void {
    const change = { position: { number, hash } };
    for (const reader of this.bodySubscribers[kind]) {
      if (!reader.body || reader.cursor.position.number >= number) continue;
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
      for (const log of logs ?? []) {
        let removed: Buffer | undefined;
        this.index.match(log, (reader) => {
          if (wasGivenLogs(reader, number)) reader.push?.((removed ??= asRemoved(log)));
        });
      }
      if (logs !== null && logs.length > 0) this.keepForFilters(number, logs);
    }
    for (const reader of this.readers.values()) {
      const { floor, position } = reader.cursor;
      this.update(reader, {
        floor: Math.min(floor, ancestor.number),
        position: position.number > ancestor.number ? ancestor : position,
      });
    }
  }

  /** The orphaned logs that a filter was given, each marked as removed. */
  removedLogs({ cursor, criteria }: Reader): Buffer[] {
    if (criteria === null) return [];
    return cursor.orphaned
      .flatMap((key) => this.orphans.get(key)?.logs ?? [])
      .filter((log) => matches(criteria, log))
      .map(({ json }) => asRemoved({ json: Buffer.from(json) }));
  }

  /** A poll has given the filter its removed logs, and the blocks up to `position`. */
  commit(reader: Reader, { number, hash }: BlockId): void {
    const { cursor } = reader;
    if (number === cursor.position.number && cursor.orphaned.length === 0) return;
    this.update(reader, { position: { number, hash }, orphaned: [] });
    this.releaseOrphans(cursor);
  }

  private update(reader: Reader, change: Partial<Cursor>): void {
    reader.cursor = { ...reader.cursor, ...change };
    if (reader.push === null) this.filters.set(reader.id, reader.cursor);
  }

  private keepForFilters(number: number, logs: readonly FeedLog[]): void {
    const filters = [...this.readers.values()].filter(
      (reader) => reader.push === null && wasGivenLogs(reader, number),
    );
    if (filters.length === 0) return;
    // The block's hash would not do as a key: a block can be orphaned twice, with other logs fetched.
    const key = randomId();
    this.orphans.set(key, { logs: logs.map((log) => ({ ...log, json: log.json.toString() })) });
    this.orphanUses.set(key, filters.length);
    for (const reader of filters) {
      this.update(reader, { orphaned: [...reader.cursor.orphaned, key] });
    }
  }

  private releaseOrphans({ orphaned }: Cursor): void {
    for (const key of orphaned) {
      const uses = (this.orphanUses.get(key) ?? 1) - 1;
      if (uses > 0) {
        this.orphanUses.set(key, uses);
      } else {
        this.orphanUses.delete(key);
        this.orphans.delete(key);
      }
    }
  }
}

export function termsOf({ criteria, body }: CursorRequest): number {
  return countTerms(criteria) + (body?.hashes.length ?? 0);
}

function wasGivenLogs({ criteria, cursor }: Reader, number: number): boolean {
  return criteria !== null && cursor.floor < number && number <= cursor.position.number;
}
