// Finds where a cursor stands in relation to the window. Its position may have been reached in
// another process, or before a reorg, so it can be any of these:
//
// 1. On the chain, in the window or below it. The cursor goes on from there.
// 2. Above the window's tip, and descended from it. This process is behind, and the cursor waits.
// 3. On another branch. The cursor goes back to the common ancestor, and takes back the logs between.

import type { Place } from '../chain-streams.js';
import { BlockFetcher, type Block, type BlockId } from './blocks.js';
import { GIVEN_DEPTH, logsAreGone, type GivenBlocks } from './given.js';
import { QueryError, rethrowAsTransient, type FeedDeps } from './query.js';
import type { Logs } from './select.js';
import { SHORT_CHAIN, type Tracker } from './tracker.js';
import type { ChainWindow } from './window.js';

/** It holds until the window's `reorgs` has changed. */
export interface Located {
  /** Where the cursor goes on from. Null while the window is behind it. */
  readonly place: Place | null;
  /** For each orphaned block that the cursor was given, oldest first, its logs marked as removed. */
  readonly removed: readonly Logs[];
  readonly reorgs: number;
}

export class Locator {
  private readonly blocks: BlockFetcher;
  /** Cursors that ask for one block at the same time share the query. */
  private readonly asking = new Map<string, Promise<Block>>();

  constructor(
    private readonly deps: FeedDeps,
    private readonly window: ChainWindow,
    private readonly tracker: Tracker,
    private readonly lifetime: AbortSignal,
  ) {
    this.blocks = new BlockFetcher(deps.queries);
  }

  /** Throws `QueryError`, a permanent one if the way back to the chain is lost. */
  async locate(place: Place, wantsLogs: boolean, given: GivenBlocks): Promise<Located> {
    const { window } = this;
    const { number, hash } = place.position;
    // The other process may have seen a block or a reorg first.
    const isUnknown = window.hashAt(number) !== hash && !window.wasOrphaned(hash);
    if (window.tip === undefined || (isUnknown && number >= window.bottom)) {
      const problem = await this.tracker.nextSync();
      if (problem !== null) throw new QueryError(problem);
    }

    const parents = new Map<string, string>();
    const older = new Map<number, string>();
    // The window may move during a query, so the walk starts again after each.
    for (;;) {
      if (window.tip === undefined) throw new QueryError('the feed has no block');
      const branch: BlockId[] = [];
      let at = place.position;
      const canonical = (): string | undefined => window.hashAt(at.number) ?? older.get(at.number);
      const isBelow = (): boolean => at.number < window.bottom && !older.has(at.number);
      while (canonical() !== at.hash && !isBelow()) {
        if (at.number === 0 || branch.length > 4 * GIVEN_DEPTH) throw doesNotConnect(place);
        const parent =
          window.parentOfOrphan(at.hash) ?? given.parentOf(at.hash) ?? parents.get(at.hash);
        if (parent === undefined) break;
        branch.unshift(at);
        at = { number: at.number - 1, hash: parent };
      }
      if (canonical() === at.hash) return this.conclude(place, at, branch, wantsLogs, given);
      if (isBelow()) older.set(at.number, (await this.byNumber(at.number)).hash);
      else parents.set(at.hash, (await this.byHash(at)).parentHash);
    }
  }

  /** Throws `QueryError`. */
  byHash(block: BlockId): Promise<Block> {
    const fetched = this.shared(block.hash, () => this.blocks.byHash(block, this.lifetime));
    // Nodes that are a little behind deny a block that they are about to get.
    const lead = block.number - this.window.height;
    const isNear = lead > 0 && lead <= this.deps.config().global.maxBackfillBlocks;
    return isNear ? fetched.catch(rethrowAsTransient) : fetched;
  }

  private byNumber(number: number): Promise<Block> {
    return this.shared(String(number), () => this.blocks.byNumber(number, this.lifetime));
  }

  private shared(key: string, fetch: () => Promise<Block>): Promise<Block> {
    const fetched = this.asking.get(key) ?? fetch().finally(() => this.asking.delete(key));
    this.asking.set(key, fetched);
    return fetched;
  }

  private conclude(
    place: Place,
    ancestor: BlockId,
    branch: readonly BlockId[],
    wantsLogs: boolean,
    given: GivenBlocks,
  ): Located {
    const { window } = this;
    const { reorgs } = window;
    const [first] = branch;
    if (first === undefined) return { place, removed: [], reorgs };
    if (ancestor.number === window.height && !window.wasOrphaned(first.hash)) {
      return { place: null, removed: [], reorgs };
    }
    if (ancestor.number === 0 && branch.length > SHORT_CHAIN) throw doesNotConnect(place);
    const orphans = wantsLogs ? branch.filter(({ number }) => number > place.floor) : [];
    const removed = orphans.map(({ number, hash }) => {
      const logs = given.removedLogs(hash);
      if (logs === null) throw new QueryError(logsAreGone(number), { permanent: true });
      return logs;
    });
    const floor = Math.min(place.floor, ancestor.number);
    return { place: { position: ancestor, floor }, removed, reorgs };
  }
}

function doesNotConnect({ position }: Place): QueryError {
  const message = `the chain was reset: it does not connect to block ${position.number}`;
  return new QueryError(message, { permanent: true });
}
