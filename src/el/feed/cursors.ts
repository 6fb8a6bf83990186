// A cursor says how much of the chain a client has been given. A subscription is a cursor that is
// pushed to, and a filter is one that is polled. A reorg moves every subscription back to the common
// ancestor at once. A filter's cursor is in the store, and moves only when it is polled.
//
// What belongs to this process, such as a client's socket, is in a `Reader`.

import type { BreakCause } from '../../lib/counters.js';
import type { LayerDeps } from '../../proxy/deps.js';
import type { BodyRequest, Pace, Place } from '../chain-streams.js';
import { asRemoved, type BlockId } from './blocks.js';
import { countTerms, LogIndex, type Criteria } from './criteria.js';
import { logsAreGone, type GivenBlocks } from './given.js';
import { selectLogs, type Logs } from './select.js';
import type { WindowBlock } from './window.js';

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

/** A cursor with its client. Each change replaces `place`, so whoever waited can tell that it is stale. */
export interface Reader extends CursorRequest {
  /** A filter's true place is in the store. Here only its floor counts. */
  place: Place;
  /** A block's logs hold this reader's if they were fetched at this version of the index or later. */
  since: number;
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

  constructor(
    private readonly deps: Pick<LayerDeps, 'store' | 'counters' | 'log'>,
    /** What an earlier process gave the subscriptions that came from it. */
    private readonly inherited: GivenBlocks,
    private readonly onEmpty: () => void,
  ) {}

  get size(): number {
    return this.readers.size;
  }

  get(id: string): Reader | undefined {
    return this.readers.get(id);
  }

  /** The reader's logs are fetched from now on. A subscription is pushed to once it has joined. */
  add(request: CursorRequest, place: Place): Reader {
    const reader = { ...request, place, since: 0 };
    this.readers.set(reader.id, reader);
    this.want(reader);
    this.terms += termsOf(request);
    return reader;
  }

  /** Its position must be in the window, and for heads at its tip. */
  join(reader: Reader): void {
    if (reader.body) this.bodySubscribers[reader.body.kind].add(reader);
    else (reader.criteria === null ? this.headSubscribers : this.logSubscribers).add(reader);
  }

  remove(id: string): void {
    const reader = this.readers.get(id);
    if (reader === undefined) return;
    this.readers.delete(id);
    this.headSubscribers.delete(reader);
    this.logSubscribers.delete(reader);
    if (reader.body) this.bodySubscribers[reader.body.kind].delete(reader);
    this.index.delete(reader);
    this.terms -= termsOf(reader);
    if (this.readers.size === 0) this.onEmpty();
  }

  /**
   * Ends the cursors that `which` picks, because this process cannot serve them. Other replicas may
   * still serve a shared filter, so that only stops relying on the logs that were fetched so far.
   */
  end(which: (reader: Reader) => boolean, cause: BreakCause, reason: string): void {
    const picked = [...this.readers.values()].filter(which);
    const isShared = ({ push }: Reader): boolean =>
      push === null && this.deps.store.sharing !== null;
    for (const reader of picked.filter(isShared)) this.want(reader);
    const own = picked.filter((reader) => !isShared(reader));
    this.endForGood(own, cause, reason);
  }

  /** Removes the cursors, and tells their clients and the operator why. */
  endForGood(ended: readonly Reader[], cause: BreakCause, reason: string): void {
    const count = ended.length;
    if (count === 0) return;
    for (let i = 0; i < count; i++) this.deps.counters.brokenStream('el', cause);
    const what = count === 1 ? 'a subscription or filter' : `${count} subscriptions and filters`;
    this.deps.log.warn({ layer: 'el', cause, count }, `ended ${what}: ${reason}`);
    for (const reader of ended) this.remove(reader.id);
    for (const reader of ended) reader.end(reason);
  }

  publishHeader({ number, hash }: BlockId, header: Buffer): void {
    // Nothing is ever taken back from these readers, so they need no floor of their own.
    const place = { position: { number, hash }, floor: number };
    for (const reader of this.headSubscribers) {
      reader.place = place;
      reader.push?.(header);
    }
  }

  /** Moves a subscription to the next block, and pushes what it wants of that block's logs. */
  publishLogs(reader: Reader, block: BlockId, logs: Logs): void {
    reader.place = movedTo(reader.place, block);
    for (const log of logs) reader.push?.(log.json);
  }

  /** Moves the subscriptions of this kind that are just below the block, and have room, to it. */
  publishBody(
    kind: BodyRequest['kind'],
    block: BlockId,
    resultFor: (request: BodyRequest) => Buffer | null,
  ): void {
    for (const reader of this.bodySubscribers[kind]) {
      if (!reader.body || reader.place.position.number !== block.number - 1) continue;
      if (reader.pace?.isFull()) continue;
      reader.place = movedTo(reader.place, block);
      const result = resultFor(reader.body);
      if (result !== null) reader.push?.(result);
    }
  }

  /** Moves every subscription back to a reorg's ancestor. `orphans` are the blocks above, oldest first. */
  retract(ancestor: BlockId, orphans: readonly WindowBlock[]): void {
    const blocks = orphans.map((block) => {
      const own = block.logs?.map((log) => ({ ...log, json: asRemoved(log) })) ?? null;
      const removedFor = (reader: Reader): Logs | null => {
        if (!wasGiven(reader, block.number)) return [];
        return isFetchedFor(reader, block) ? own : this.inherited.removedLogs(block.hash);
      };
      const lost = [...this.logSubscribers].filter((reader) => removedFor(reader) === null);
      this.endForGood(lost, 'gap_unfillable', logsAreGone(block.number));
      return removedFor;
    });
    for (const removedFor of blocks) {
      for (const reader of this.logSubscribers) {
        const logs = removedFor(reader);
        if (reader.criteria === null || logs === null || logs.length === 0) continue;
        for (const log of selectLogs(logs, reader.criteria)) reader.push?.(log.json);
      }
    }
    const { receipts, transactions } = this.bodySubscribers;
    const filters = [...this.readers.values()].filter(({ push }) => push === null);
    const { headSubscribers, logSubscribers } = this;
    for (const readers of [headSubscribers, logSubscribers, receipts, transactions, filters]) {
      for (const reader of readers) {
        const { floor, position } = reader.place;
        reader.place = {
          floor: Math.min(floor, ancestor.number),
          position: position.number > ancestor.number ? ancestor : position,
        };
      }
    }
  }

  private want(reader: Reader): void {
    if (reader.criteria === null) return;
    this.index.add(reader, reader.criteria);
    reader.since = this.index.version;
  }
}

export function termsOf({ criteria, body }: CursorRequest): number {
  return countTerms(criteria) + (body?.hashes.length ?? 0);
}

export function movedTo({ floor }: Place, { number, hash }: BlockId): Place {
  return { position: { number, hash }, floor };
}

/** Whether the block's logs were fetched with this reader's among them. They may have been evicted since. */
export function isFetchedFor({ since }: Reader, { logsVersion }: WindowBlock): boolean {
  return logsVersion >= since;
}

function wasGiven({ place: { floor, position } }: Reader, number: number): boolean {
  return floor < number && number <= position.number;
}
