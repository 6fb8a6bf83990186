// Pushes logs to subscriptions, a whole block at a time to each, and as fast as each one's client reads.
// A new block goes to all of them in one pass, which yields to the event loop if they are many. One
// whose client has much to read is left behind. It then follows at its own pace, from the window and
// below that from the nodes, until it is level with the others again.

import { sleep } from '../../lib/clock.js';
import { Pacer } from '../../lib/pacer.js';
import { matches, type Criteria } from './criteria.js';
import { isFetchedFor, type Cursors, type Reader } from './cursors.js';
import type { LogFetcher } from './logs.js';
import { nodeExpectedToHave, QueryError, Retry, type FeedDeps } from './query.js';
import type { Range, RangeFetcher } from './ranges.js';
import { candidates, selectLogs, type Logs } from './select.js';
import type { ChainWindow, WindowBlock } from './window.js';

/** What a subscription costs for a block, and for each log that is looked at, in the pacer's units. */
const UNITS = { reader: 10, log: 3 };
/** Ranges end at multiples of this, so that subscriptions that are behind ask for the same ones. */
const RANGE_BLOCKS = 8;

export class LogPusher {
  /** The subscriptions that follow at their own pace. */
  private readonly behind = new Set<Reader>();
  // With one pacer, a new block would wait for all who are behind.
  private readonly livePacer: Pacer;
  private readonly behindPacer: Pacer;
  private isClosed = false;

  constructor(
    private readonly deps: FeedDeps,
    private readonly window: ChainWindow,
    private readonly cursors: Cursors,
    private readonly ranges: RangeFetcher,
    private readonly logs: () => LogFetcher,
  ) {
    this.livePacer = new Pacer(deps.clock);
    this.behindPacer = new Pacer(deps.clock);
  }

  /** Null if every subscription has had its turn. Otherwise the next block must wait for the promise. */
  publish(block: WindowBlock, logs: Logs): Promise<void> | null {
    const readers = this.cursors.logSubscribers.values();
    const pushSome = (): Promise<void> | null => {
      // After a reorg, those who were given the block have taken it back, and the rest never see it.
      if (this.isClosed || this.window.at(block.number) !== block) return null;
      for (let next = readers.next(); next.done !== true; next = readers.next()) {
        const turn = this.livePacer.take(this.pushLive(next.value, block, logs));
        if (turn !== null) return turn;
      }
      return null;
    };
    const pushRest = async (turn: Promise<void> | null): Promise<void> => {
      for (; turn !== null; turn = pushSome()) await turn;
    };
    const turn = pushSome();
    return turn && pushRest(turn);
  }

  /** For a subscription that has just joined, and may be behind the others. */
  onJoined(reader: Reader): void {
    const { criteria, place } = reader;
    if (criteria && place.position.number < this.height()) void this.catchUp(reader, criteria);
  }

  close(): void {
    this.isClosed = true;
  }

  /** The last block whose logs have been published. */
  private readonly height = (): number => this.logs().height;

  /** Gives what it has cost. */
  private pushLive(reader: Reader, block: WindowBlock, logs: Logs): number {
    const { criteria, place, pace } = reader;
    if (criteria === null || place.position.number >= block.number) return 1;
    const seen = candidates(logs, criteria);
    const wanted = seen.filter((log) => matches(criteria, log));
    const isNext = place.position.number === block.number - 1 && isFetchedFor(reader, block);
    const isBehind = this.behind.has(reader);
    if (!isBehind && isNext && !(wanted.length > 0 && pace?.isFull())) {
      this.cursors.publishLogs(reader, block, wanted);
    } else {
      // A backfill comes faster than any client reads, so only the newest block is held against one.
      if (block.number === this.window.height) {
        pace?.keptBack(wanted.reduce((sum, log) => sum + log.json.length, 0));
      }
      if (!isBehind) void this.catchUp(reader, criteria, { block, logs });
    }
    return UNITS.reader + seen.length * UNITS.log;
  }

  /** `first` is the block that the subscription was left behind at. */
  private async catchUp(
    reader: Reader,
    criteria: Criteria,
    first?: { readonly block: WindowBlock; readonly logs: Logs },
  ): Promise<void> {
    const { window, cursors } = this;
    const { clock, pool } = this.deps;
    const isThis = (other: Reader): boolean => other === reader;
    const isOpen = (): boolean => !this.isClosed && cursors.get(reader.id) === reader;
    const old = new OldLogs(this.ranges, window, criteria, this.height);
    const retry = new Retry(clock);

    this.behind.add(reader);
    while (isOpen() && reader.place.position.number < this.height()) {
      if (reader.pace?.isFull()) {
        await reader.pace.room();
        continue;
      }
      const { place } = reader;
      const block = window.at(place.position.number + 1);
      if (block === undefined) {
        const lag = window.height - place.position.number;
        cursors.end(isThis, 'gap_too_wide', `client reads too slowly: it is ${lag} blocks behind`);
        break;
      }
      const kept = block === first?.block ? first.logs : block.logs;
      const all = isFetchedFor(reader, block)
        ? (kept ?? (await old.of(block)))
        : await this.logs().fetchFor(reader, block);
      if (all === null) continue;
      const logs = all instanceof QueryError ? all : selectLogs(all, criteria);
      const isFailed = logs instanceof QueryError;
      await this.behindPacer.take(UNITS.reader + (isFailed ? 0 : logs.length * UNITS.log));
      // A reorg replaces every cursor.
      if (!isOpen() || reader.place !== place) continue;
      if (!isFailed) {
        retry.reset();
        if (!reader.pace?.isFull()) cursors.publishLogs(reader, block, logs);
      } else if (retry.isExhausted(logs, nodeExpectedToHave(pool, block.number))) {
        const reason = `no node gives the logs of block ${block.number}: ${logs.message}`;
        cursors.end(isThis, 'gap_unfillable', reason);
      } else {
        await sleep(clock, retry.backoff.next());
      }
    }
    this.behind.delete(reader);
    old.release();
  }
}

/** One subscription's logs from blocks whose logs the window has evicted, a few blocks at a time. */
class OldLogs {
  private range: (Range & { readonly from: number }) | null = null;
  private inUse: AbortController | null = null;

  constructor(
    private readonly ranges: RangeFetcher,
    private readonly window: ChainWindow,
    private readonly criteria: Criteria,
    private readonly height: () => number,
  ) {}

  async of(block: WindowBlock): Promise<Logs | QueryError> {
    const { window, criteria } = this;
    const { number } = block;
    let { range } = this;
    if (
      range === null ||
      number < range.from ||
      number > range.to.number ||
      window.hashAt(range.to.number) !== range.to.hash
    ) {
      this.release();
      const last = Math.min(Math.ceil(number / RANGE_BLOCKS) * RANGE_BLOCKS, this.height());
      const { signal } = (this.inUse = new AbortController());
      try {
        const fetched = await this.ranges.fetch(criteria, number, window.at(last) ?? block, signal);
        range = this.range = { ...fetched, from: number };
      } catch (error) {
        return QueryError.from(error);
      }
    }
    return selectLogs(range.logs, criteria).filter(({ blockNumber }) => blockNumber === number);
  }

  release(): void {
    this.inUse?.abort();
    this.range = null;
  }
}
