import { sleep } from '../../lib/clock.js';
import type { Entry } from './chain-window.js';
import type { Cursor } from './cursor.js';
import { inChainOrder, type FeedLog } from './feed-log.js';
import type { FeedParts } from './feed-parts.js';
import type { LogIndex } from './log-index.js';
import { LogQuery } from './log-query.js';
import type { NodeReader } from './node-reader.js';
import { Trouble } from './trouble.js';

export interface Loaded {
  readonly logs: readonly FeedLog[];
  /** Why the logs of an address are not among them. The key null stands for "every address". */
  readonly unserved: ReadonlyMap<string | null, string>;
}

/** geth's limit. */
const MAX_ADDRESSES = 1000;
const REMEMBER_MS = 60_000;
/** Before a refusal ends anyone, it has to last through these pauses. */
const LAST_CHANCES_MS = [0, 100, 200, 400];

/**
 * Loads what the cursors want of a block: in one query if the node allows, else in as many as it
 * takes. A cursor starts at the tip, so whoever needs a block was there before its load began.
 */
export class LogLoader {
  /** What a node was found to take: named addresses only, and at most so many. */
  private lesson: { readonly width: number; readonly until: number } | null = null;

  constructor(
    private readonly parts: FeedParts,
    private readonly reader: NodeReader,
    private readonly index: LogIndex<Cursor>,
  ) {}

  forgetNode(): void {
    this.lesson = null;
  }

  /** Throws `Trouble` while no node serves the block's logs at all. */
  async load(entry: Entry, signal: AbortSignal): Promise<Loaded> {
    const { parts, reader, index } = this;
    const query = new LogQuery(
      { parts, reader, expects: index.expects.bind(index) },
      entry,
      signal,
    );
    const unserved = new Map<string | null, string>();
    const addresses = index.addresses();
    const lesson = (this.lesson?.until ?? 0) > parts.clock.now() ? this.lesson : null;

    const isNeeded = index.wantsAll;
    if (isNeeded || (addresses.length > MAX_ADDRESSES && lesson === null)) {
      const logs = await this.insist(query, null, isNeeded, signal);
      if (typeof logs !== 'string') return { logs, unserved };
      unserved.set(null, logs);
    }

    const widest = lesson?.width ?? MAX_ADDRESSES;
    const lists: (readonly FeedLog[])[] = [];
    let width = widest;
    for (let done = 0; done < addresses.length;) {
      const some = addresses.slice(done, done + width);
      const logs = await this.insist(query, some, some.length === 1, signal);
      if (typeof logs !== 'string') {
        lists.push(logs);
      } else if (some.length > 1) {
        width = Math.ceil(some.length / 2);
        continue;
      } else {
        // That address was the trouble, not their number.
        for (const address of some) unserved.set(address, logs);
        width = widest;
      }
      done += some.length;
    }
    if (width < widest || unserved.has(null)) {
      this.lesson = { width, until: parts.clock.now() + REMEMBER_MS };
    }
    return { logs: lists.length > 1 ? lists.flat().sort(inChainOrder) : lists.flat(), unserved };
  }

  /**
   * A string is the refusal of this very query. No error text tells that from a node that is not
   * ready or not well, so the query has to fail again right after a harmless one has worked.
   */
  private async insist(
    query: LogQuery,
    addresses: readonly string[] | null,
    isLastResort: boolean,
    signal: AbortSignal,
  ): Promise<readonly FeedLog[] | string> {
    const attempt = (): Promise<readonly FeedLog[] | string> =>
      query.fetch(addresses).catch((error: unknown) => Trouble.from(error).message);
    let logs = await attempt();
    for (const pauseMs of isLastResort ? LAST_CHANCES_MS : [0]) {
      if (typeof logs !== 'string') return logs;
      if (pauseMs > 0) await sleep(this.parts.clock, pauseMs, signal);
      await query.checkServed();
      logs = await attempt();
    }
    if (typeof logs === 'string' && isLastResort) await query.checkServed();
    return logs;
  }
}
