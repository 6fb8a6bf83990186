import type { RpcError } from '../../jsonrpc/request.js';
import type { ChainWindow } from './chain-window.js';
import type { Cursor } from './cursor.js';
import type { Cursors } from './cursors.js';
import type { FeedParts } from './feed-parts.js';
import type { LogPump } from './log-pump.js';
import type { LookSchedule } from './look-schedule.js';
import type { NodeReader } from './node-reader.js';
import { pollAgain } from './poll-again.js';
import { readChanges } from './read-changes.js';
import { Trouble } from './trouble.js';

/** `items` are JSON texts. Null: the cursor has ended. After an error it has not moved. */
export type Polled = { readonly items: readonly Buffer[] } | { readonly error: RpcError } | null;

export interface PollerNeeds {
  readonly parts: FeedParts;
  readonly window: ChainWindow;
  readonly reader: NodeReader;
  readonly cursors: Cursors;
  readonly pump: LogPump;
  readonly schedule: LookSchedule;
}

/** Beyond `catch_up_wait_ms`; longer than an empty list of logs is doubted. */
const WAIT_MS = 5000;
const RECHECK_MS = 100;
const TRIES = 4;

/** Answers the polls of filters, each once the feed has every block that the proxy has shown. */
export class Poller {
  private readonly sleepers = new Set<() => void>();
  /** The highest that the window has been. If it is lower now, the blocks between were orphaned. */
  private peak = -1;
  private isClosed = false;

  constructor(private readonly needs: PollerNeeds) {}

  /** What was shown before the feed began is owed to no filter. */
  noteStart(): void {
    this.peak = this.needs.parts.shown.value;
  }

  noteProgress(): void {
    this.peak = Math.max(this.peak, this.needs.window.height);
    for (const wake of this.sleepers) wake();
  }

  close(): void {
    this.isClosed = true;
    this.noteProgress();
  }

  async poll(cursor: Cursor, signal: AbortSignal): Promise<Polled> {
    const { parts, window, reader, cursors } = this.needs;
    const isOver = (): boolean => this.isClosed || signal.aborted || !cursors.has(cursor);
    let problem = await this.cover(cursor, isOver, signal);
    for (let tries = 0; problem === null && !isOver();) {
      const { version } = cursor;
      const maxBytes = parts.config().limits.maxReplySize;
      const source = { window, reader, height: this.heightFor(cursor), maxBytes, signal };
      const changes = await readChanges(cursor, source).catch((error: unknown) =>
        Trouble.from(error),
      );
      // Another poll or a reorg has moved the cursor: read again from where it is now.
      if (isOver() || cursor.version !== version) continue;
      if (!(changes instanceof Trouble)) {
        // An empty list says that nothing has happened, which nobody can know without a node.
        const { route } = parts.pool;
        if (changes.items.length === 0 && route.state === 'down') return pollAgain(route.reason);
        if (changes.to !== cursor.position || cursor.orphaned.length > 0) cursor.version += 1;
        cursor.position = changes.to;
        cursor.orphaned = [];
        return { items: changes.items };
      }
      if (!changes.isFirm) problem = changes.message;
      else if (++tries < TRIES) await this.nap(signal);
      else {
        const reason = `the changes after block ${cursor.position} are lost: ${changes.message}`;
        cursors.end((other) => other === cursor, 'gap_unfillable', reason);
      }
    }
    if (!cursors.has(cursor)) return null;
    return pollAgain(problem ?? 'the poll was cancelled');
  }

  /** Waits for the blocks that have been shown. A string says why they are not there. */
  private async cover(
    cursor: Cursor,
    isOver: () => boolean,
    signal: AbortSignal,
  ): Promise<string | null> {
    const { parts, window, schedule } = this.needs;
    const { clock, pool, shown } = parts;
    const deadline = clock.now() + parts.config().global.catchUpWaitMs + WAIT_MS;
    const shownThen = shown.value;
    const target = (): number => Math.min(shownThen, shown.value);

    // Only the node can tell how much it has of what was shown above the tip.
    let isLooking = window.height < target();
    let isLevel = !isLooking;
    const onLooked = (problem: string | null): void => {
      isLooking = false;
      isLevel = problem === null;
      this.noteProgress();
    };
    const stopWaiting = isLooking ? schedule.afterNext(onLooked) : null;
    try {
      while (!isOver()) {
        const hasBlocks = window.height >= target() || (isLevel && this.peak >= target());
        if (hasBlocks && this.heightFor(cursor) >= Math.min(target(), window.height)) break;
        if (pool.route.state === 'down') return pool.route.reason;
        if (clock.now() >= deadline) return `no node has served block ${target()} yet`;
        if (!hasBlocks && !isLooking) schedule.request();
        await this.nap(signal);
      }
      return null;
    } finally {
      stopWaiting?.();
    }
  }

  private heightFor({ criteria }: Cursor): number {
    return criteria === null ? this.needs.window.height : this.needs.pump.height;
  }

  /** Until the feed moves, and no longer than a moment. */
  private nap(signal: AbortSignal): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        timer.cancel();
        this.sleepers.delete(wake);
        signal.removeEventListener('abort', wake);
        resolve();
      };
      const timer = this.needs.parts.clock.after(RECHECK_MS, wake);
      this.sleepers.add(wake);
      signal.addEventListener('abort', wake);
    });
  }
}
