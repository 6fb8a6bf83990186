// Subscriptions that come from the process which this one replaces. Each brings its cursor, and is
// pushed to like any other once it has been led to the window's chain. Nearly all stand at the tip and
// join at once. The others take back orphaned logs, get the heads that they have missed, or wait for
// this process to see a block. They share the queries for that.

import { sleep } from '../../lib/clock.js';
import { activeNode } from '../../pool/pool.js';
import type { BlockRecord } from '../chain-streams.js';
import { movedTo, type Cursors, type Reader } from './cursors.js';
import { GIVEN_DEPTH, MAX_GIVEN_BYTES, toRecord, type GivenBlocks } from './given.js';
import type { Locator } from './locator.js';
import { QueryError, Retry, type FeedDeps } from './query.js';
import { selectLogs } from './select.js';
import type { Tracker } from './tracker.js';
import type { ChainWindow, WindowBlock } from './window.js';

interface FeedParts {
  readonly window: ChainWindow;
  readonly cursors: Cursors;
  readonly tracker: Tracker;
  readonly locator: Locator;
  /** What the earlier process gave its subscriptions. */
  readonly inherited: GivenBlocks;
  /** The reader is pushed to from now on, and may be behind the others. */
  readonly onJoined: (reader: Reader) => void;
}

export class Arrivals {
  private readonly headers = new WeakMap<WindowBlock, Buffer>();

  constructor(
    private readonly deps: FeedDeps,
    private readonly feed: FeedParts,
    private readonly lifetime: AbortSignal,
  ) {}

  /** Never rejects. */
  async lead(reader: Reader): Promise<void> {
    const { cursors } = this.feed;
    const { clock, pool } = this.deps;
    const retry = new Retry(clock);
    while (this.isOpen(reader) && !this.join(reader)) {
      const step = await this.step(reader).catch((error: unknown) => QueryError.from(error));
      if (step === 'moved') {
        retry.reset();
      } else if (step !== 'ahead' && retry.isExhausted(step, activeNode(pool))) {
        const reason = `cannot go on after block ${reader.place.position.number}: ${step.message}`;
        cursors.end((other) => other === reader, 'gap_unfillable', reason);
      } else {
        await sleep(clock, retry.backoff.next(), this.lifetime);
      }
    }
  }

  private isOpen(reader: Reader): boolean {
    return !this.lifetime.aborted && this.feed.cursors.get(reader.id) === reader;
  }

  /** Logs and bodies can catch up from anywhere in the window. Heads are pushed only at the tip. */
  private join(reader: Reader): boolean {
    const { window, cursors, onJoined } = this.feed;
    const { number, hash } = reader.place.position;
    const wantsHeads = reader.criteria === null && !reader.body;
    if (window.hashAt(number) !== hash || (wantsHeads && number < window.height)) return false;
    cursors.join(reader);
    onJoined(reader);
    return true;
  }

  /** Takes the reader one step towards joining. Throws `QueryError`. */
  private async step(reader: Reader): Promise<'moved' | 'ahead'> {
    const { window, tracker, locator, inherited } = this.feed;
    const { criteria, place } = reader;
    const { number, hash } = place.position;
    const next = window.hashAt(number) === hash ? window.at(number + 1) : undefined;
    if (next !== undefined) return this.pushHeader(reader, next);

    const found = await locator.locate(place, criteria !== null, inherited);
    if (found.place === null) return 'ahead';
    if (found.reorgs !== window.reorgs || !this.isOpen(reader)) return 'moved';
    reader.place = found.place;
    for (const logs of found.removed) {
      for (const log of criteria ? selectLogs(logs, criteria) : []) reader.push?.(log.json);
    }
    await tracker.reachBack(found.place.position.number);
    return 'moved';
  }

  private async pushHeader(reader: Reader, block: WindowBlock): Promise<'moved'> {
    const { window, tracker, locator } = this.feed;
    let header = this.headers.get(block);
    if (header === undefined) {
      const { fields } = await locator.byHash(block);
      this.headers.set(block, (header = this.headers.get(block) ?? tracker.headerOf(fields)));
    }
    if (window.at(block.number) === block && this.isOpen(reader)) {
      reader.place = movedTo(reader.place, block);
      reader.push?.(header);
    }
    return 'moved';
  }
}

/** Tells a successor what this process has given its subscriptions, each thing once. */
export class Bequest {
  private readonly toldRecords = new WeakSet<BlockRecord>();
  /** The `logsVersion` that each block had when it was told of. */
  private readonly toldBlocks = new WeakMap<WindowBlock, number>();

  next(window: ChainWindow, inherited: GivenBlocks): BlockRecord[] {
    const records = [...inherited.records()].filter((record) => !this.toldRecords.has(record));
    for (const record of records) this.toldRecords.add(record);
    let bytes = 0;
    for (let number = window.height; number >= window.height - GIVEN_DEPTH; number--) {
      const block = window.at(number);
      if (block === undefined || this.toldBlocks.get(block) === block.logsVersion) continue;
      this.toldBlocks.set(block, block.logsVersion);
      // Nobody here was given logs of a block whose logs were never fetched.
      const logs = block.logsVersion < 0 ? [] : block.logs;
      for (const { json } of logs ?? []) bytes += json.length;
      records.push(toRecord(block, bytes <= MAX_GIVEN_BYTES || logs?.length === 0 ? logs : null));
    }
    return records;
  }
}
