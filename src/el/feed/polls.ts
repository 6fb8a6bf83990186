// A poll reads what a filter has not been given. Its reply is a `StreamedBody` over the logs that the
// feed holds anyway, so a crowd of polls costs no copy of them. The cursor moves only once that reply
// is written: after one that was cut, the next poll brings the same changes.
//
// A filter has one reply on its way at a time, among all replicas. Another poll waits to see what
// becomes of it.

import { Pacer } from '../../lib/pacer.js';
import { StreamedBody } from '../../lib/streamed.js';
import type { Place } from '../chain-streams.js';
import { BlockFetcher, type Block, type BlockId, type FeedLog } from './blocks.js';
import { matches, type Criteria } from './criteria.js';
import { isFetchedFor, movedTo, type Cursors, type Reader } from './cursors.js';
import type { FilterCursors, FreeCursor } from './filter-cursors.js';
import { GIVEN_DEPTH, type GivenBlocks } from './given.js';
import type { Locator } from './locator.js';
import type { LogFetcher } from './logs.js';
import { QueryError, type FeedDeps } from './query.js';
import type { RangeFetcher } from './ranges.js';
import { candidates, selectLogs, type Logs } from './select.js';
import type { Tracker } from './tracker.js';
import type { ChainWindow } from './window.js';

export type Polled =
  /** The JSON text of a list. */
  | { readonly kind: 'changes'; readonly result: StreamedBody | '[]' }
  /** The cursor has not moved, and a later poll may work. */
  | { readonly kind: 'failed'; readonly problem: string }
  | { readonly kind: 'ended' };

interface Changes {
  /** The JSON text of a list, in pieces, and its length. Null if the list is empty. */
  readonly list: { readonly pieces: Iterable<Buffer>; readonly length: number } | null;
  /** Where the cursor stood on the window's chain, and where it stands after these changes. */
  readonly from: Place;
  readonly to: Place;
  /** The lists that hold the new logs. */
  readonly added: readonly Logs[];
  /** The changes hold until the window's `reorgs` differs. */
  readonly reorgs: number;
}

interface FeedParts {
  readonly window: ChainWindow;
  readonly cursors: Cursors;
  readonly tracker: Tracker;
  readonly logs: LogFetcher;
  readonly ranges: RangeFetcher;
  readonly locator: Locator;
  /** What all filters were given. */
  readonly given: GivenBlocks;
}

/** One call of `poll`. */
interface Poll {
  readonly reader: Reader;
  readonly stored: FilterCursors;
  readonly signal: AbortSignal;
  readonly isOver: () => boolean;
}

const EMPTY: Polled = { kind: 'changes', result: '[]' };
export const STORE_IS_AWAY = 'the shared store cannot be reached';

/** A poll waits this long beyond `catch_up_wait_ms`, which outlasts the rechecks of an empty list. */
const POLL_WAIT_MS = 5000;
const RECHECK_MS = 100;
/** Another replica's reply is usually written in less. */
const BUSY_MS = 20;
/** How often the nodes must deny a filter's old blocks before the filter is ended. */
const MAX_DENIALS = 4;
/** More block hashes than this could not be fetched within a call's deadline. */
const MAX_FETCHED_HASHES = 10_000;
const [OPEN, COMMA, CLOSE] = [Buffer.from('['), Buffer.from(','), Buffer.from(']')];

export class Polls {
  /** For each poll that waits for the feed to move, what wakes it. */
  private readonly waiting = new Set<() => void>();
  /** For each filter with a reply on its way, the signal of the message that it answers. */
  private readonly answering = new WeakMap<Reader, AbortSignal>();
  private readonly pacer: Pacer;
  private isClosed = false;

  constructor(
    private readonly deps: FeedDeps,
    private readonly feed: FeedParts,
  ) {
    this.pacer = new Pacer(deps.clock);
  }

  /** The calls of one batch have the same `signal`. */
  async poll(id: string, stored: FilterCursors, signal: AbortSignal): Promise<Polled> {
    const { cursors } = this.feed;
    const { clock, config } = this.deps;
    const reader = cursors.get(id);
    if (reader === undefined) return { kind: 'ended' };
    const isOver = (): boolean => this.isClosed || signal.aborted || cursors.get(id) !== reader;
    const end = (reason: string): void => cursors.endForGood([reader], 'gap_unfillable', reason);

    const deadline = clock.now() + config().global.catchUpWaitMs + POLL_WAIT_MS;
    let problem = await this.reachMark(reader, deadline, isOver, signal);
    for (let denials = 0; problem === null && !isOver();) {
      // The batch's earlier poll has the changes, and cannot be written before this one is answered.
      if (this.answering.get(reader) === signal) return EMPTY;
      const cursor = await stored.read(id);
      if (isOver()) break;
      if (cursor.kind === 'gone') return { kind: 'ended' };
      if (cursor.kind === 'unreachable') {
        problem = STORE_IS_AWAY;
      } else if (cursor.kind === 'lost') {
        end('its position is known only to a replica that has gone');
      } else if (cursor.kind === 'busy') {
        if (clock.now() >= deadline) problem = "an earlier poll's reply has not been read yet";
        else await this.nextMove(signal, BUSY_MS);
      } else {
        const polled = await this.attempt({ reader, stored, signal, isOver }, cursor);
        if (polled === null) continue;
        if (!(polled instanceof QueryError)) return polled;
        const { number } = cursor.stored.place.position;
        if (!polled.permanent) problem = polled.message;
        else if (++denials < MAX_DENIALS) await this.nextMove(signal);
        else end(`the changes after block ${number} are lost: ${polled.message}`);
      }
    }
    if (cursors.get(id) !== reader) return { kind: 'ended' };
    return { kind: 'failed', problem: problem ?? 'the poll was cancelled' };
  }

  /** Call when the feed has moved. */
  wake(): void {
    for (const wake of this.waiting) wake();
  }

  close(): void {
    this.isClosed = true;
    this.wake();
  }

  /** Null if a reorg or another poll came between, so that the cursor must be read again. */
  private async attempt(poll: Poll, cursor: FreeCursor): Promise<Polled | QueryError | null> {
    const { reader, signal, isOver } = poll;
    const { window } = this.feed;
    const inUse = new AbortController();
    const release = (): void => inUse.abort();
    const { reorgs } = window;
    signal.addEventListener('abort', release);
    const changes = await this.read(reader, cursor.stored.place, inUse.signal).catch(
      (error: unknown) => QueryError.from(error),
    );
    signal.removeEventListener('abort', release);
    const isFailed = changes instanceof QueryError;
    const isStale = isOver() || window.reorgs !== (isFailed ? reorgs : changes.reorgs);
    const polled = isStale || isFailed ? null : await this.answer(poll, cursor, changes, release);
    if (polled?.kind !== 'changes' || polled === EMPTY) release();
    return isFailed && !isStale ? changes : polled;
  }

  private async answer(
    { reader, stored, signal, isOver }: Poll,
    cursor: FreeCursor,
    changes: Changes,
    release: () => void,
  ): Promise<Polled | null> {
    const { route } = this.deps.pool;
    const { list, to } = changes;
    // An empty list says that nothing has happened, which nobody can know without a node.
    if (list === null && route.state === 'down') return { kind: 'failed', problem: route.reason };
    this.record(reader, changes);
    if (list === null) {
      stored.pass(cursor, to);
      return EMPTY;
    }
    const endClaim = await stored.claim(cursor);
    if (endClaim === null || isOver()) {
      endClaim?.(null);
      return null;
    }
    this.answering.set(reader, signal);
    this.wake();
    const result = new StreamedBody([list.pieces], list.length, (isWritten) => {
      release();
      this.answering.delete(reader);
      endClaim(isWritten ? to : null);
      this.wake();
    });
    return { kind: 'changes', result };
  }

  /** Notes what a later poll, in any process, needs to take these changes back. */
  private record({ criteria }: Reader, { from, to, added }: Changes): void {
    const { window, given } = this.feed;
    given.noteStart(window, from.floor);
    const lowest = Math.max(from.position.number + 1, window.height - GIVEN_DEPTH);
    const byBlock = new Map<number, FeedLog[]>();
    for (const logs of added) {
      if (criteria === null || (logs.at(-1)?.blockNumber ?? -1) < lowest) continue;
      for (const log of selectLogs(logs, criteria)) {
        const known = byBlock.get(log.blockNumber);
        if (known === undefined) byBlock.set(log.blockNumber, [log]);
        else known.push(log);
      }
    }
    for (let number = lowest; number <= to.position.number; number++) {
      const logs = byBlock.get(number) ?? [];
      const hash = window.hashAt(number) ?? logs[0]?.blockHash;
      const parentHash = window.at(number)?.parentHash ?? null;
      if (hash !== undefined) given.note({ number, hash, parentHash }, logs);
    }
  }

  /**
   * Waits until the feed has every block up to the high-water mark, because the client may have seen
   * them. A string says why they are not there.
   */
  private async reachMark(
    reader: Reader,
    deadline: number,
    isOver: () => boolean,
    signal: AbortSignal,
  ): Promise<string | null> {
    const { window, tracker } = this.feed;
    const { clock, pool, mark } = this.deps;
    const markAtStart = mark.value;
    const target = (): number => Math.min(markAtStart, mark.value);

    // A reorg may have shortened the chain, and only a sync can tell that from a feed that is behind.
    let isSyncing = window.height < target();
    let isSynced = !isSyncing;
    const onSynced = (problem: string | null): void => {
      isSyncing = false;
      isSynced = problem === null;
      this.wake();
    };
    const stopWaiting = isSyncing ? tracker.afterNextSync(onSynced) : null;
    try {
      while (!isOver()) {
        const hasBlocks = window.height >= target() || (isSynced && tracker.peak >= target());
        if (hasBlocks && this.readableHeight(reader) >= Math.min(target(), window.height)) break;
        if (pool.route.state === 'down') return pool.route.reason;
        if (clock.now() >= deadline) return `no node has served block ${target()} yet`;
        if (!hasBlocks && !isSyncing) tracker.requestSync();
        await this.nextMove(signal);
      }
      return null;
    } finally {
      stopWaiting?.();
    }
  }

  /**
   * Reads what follows the cursor's position, from the window and, below that, from the nodes. It does
   * not move the cursor. Throws `QueryError`, a permanent one if no later poll will work.
   */
  private async read(reader: Reader, place: Place, inUse: AbortSignal): Promise<Changes> {
    const { window, locator, given } = this.feed;
    const { criteria } = reader;
    const located = await locator.locate(place, criteria !== null, given);
    const { place: from, removed, reorgs } = located;
    // Another replica has given blocks that this one has yet to see.
    if (from === null || reorgs !== window.reorgs) {
      return { list: null, from: place, to: place, added: [], reorgs };
    }
    const { position } = from;
    const height = this.readableHeight(reader);
    const tip = height > position.number ? this.blockAt(height) : position;
    if (criteria === null) {
      const changes = { list: null, from, to: movedTo(from, tip), added: [], reorgs };
      if (tip === position) return changes;
      const hashes = await this.readHashes(position.number, height, inUse);
      const text = Buffer.from(JSON.stringify(hashes));
      return { ...changes, list: { pieces: [text], length: text.length } };
    }

    const { lists, to } = await this.readLogs(reader, criteria, position.number, tip, inUse);
    const all = [...removed, ...lists];
    await this.pacer.take(all.reduce((sum, logs) => sum + logs.length, 0));
    let length = OPEN.length;
    for (const logs of all) {
      for (const log of candidates(logs, criteria)) {
        if (matches(criteria, log)) length += log.json.length + COMMA.length;
      }
    }
    const list = length > OPEN.length ? { pieces: listOf(all, criteria), length } : null;
    return { list, from, to: movedTo(from, to), added: lists, reorgs };
  }

  private async readHashes(after: number, to: number, signal: AbortSignal): Promise<string[]> {
    const { oldest } = this.feed.window;
    const hashes: string[] = [];
    for (let number = to; number > after; number--) {
      const block = this.feed.window.at(number);
      if (block === undefined) break;
      hashes.push(block.hash);
    }
    if (oldest !== undefined && oldest.number > after + 1) {
      if (oldest.number - after > MAX_FETCHED_HASHES) {
        const message = `${to - after} blocks have passed since the last poll`;
        throw new QueryError(message, { permanent: true });
      }
      const cache = new Map<string, Block>();
      const blocks = new BlockFetcher(this.deps.queries);
      for await (const block of blocks.ancestors(oldest, after + 1, signal, cache)) {
        hashes.push(block.hash);
        cache.delete(block.hash);
        if (block.number === after + 1) break;
      }
    }
    return hashes.reverse();
  }

  /** It stops short of `to` if the logs from below the window fill a reply. */
  private async readLogs(
    reader: Reader,
    criteria: Criteria,
    after: number,
    to: BlockId,
    inUse: AbortSignal,
  ): Promise<{ lists: Logs[]; to: BlockId }> {
    const { window, ranges } = this.feed;
    // The window's logs are taken before any wait, during which it may evict more.
    const recent: Logs[] = [];
    let missing = to.number;
    for (; missing > after; missing--) {
      const block = window.at(missing);
      if (!block?.logs || !isFetchedFor(reader, block)) break;
      recent.push(block.logs);
    }
    recent.reverse();
    if (missing === after) return { lists: recent, to };

    const older = await ranges.fetch(criteria, after + 1, this.blockAt(missing), inUse);
    if (older.to.number < missing) return { lists: [older.logs], to: older.to };
    return { lists: [older.logs, ...recent], to };
  }

  private blockAt(number: number): BlockId {
    const hash = this.feed.window.hashAt(number);
    if (hash === undefined) throw new QueryError(`block ${number} has left the window`);
    return { number, hash };
  }

  /** The last block whose logs, or for a block filter whose hash, can be read. */
  private readableHeight({ criteria }: Reader): number {
    return criteria === null ? this.feed.window.height : this.feed.logs.height;
  }

  /** Resolves when the feed moves, at an abort, or after `ms`. */
  private nextMove(signal: AbortSignal, ms = RECHECK_MS): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        timer.cancel();
        this.waiting.delete(wake);
        signal.removeEventListener('abort', wake);
        resolve();
      };
      const timer = this.deps.clock.after(ms, wake);
      this.waiting.add(wake);
      signal.addEventListener('abort', wake);
    });
  }
}

/** The logs that match, as the pieces of a JSON list. There must be some. */
function* listOf(lists: readonly Logs[], criteria: Criteria): Generator<Buffer> {
  let before = OPEN;
  for (const logs of lists) {
    for (const log of candidates(logs, criteria)) {
      if (!matches(criteria, log)) continue;
      yield before;
      yield log.json;
      before = COMMA;
    }
  }
  yield CLOSE;
}
