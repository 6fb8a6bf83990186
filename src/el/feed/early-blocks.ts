import type { Clock } from '../../lib/clock.js';
import { ancestors } from './ancestors.js';
import type { ChainWindow } from './chain-window.js';
import type { NodeReader } from './node-reader.js';

const DEPTH = 8;
const TRIES = 10;

/** Fetches the blocks from before the feed's start, so that a reorg below it finds its fork point. */
export class EarlyBlocks {
  private lowest = 0;
  private triesLeft = 0;
  private isFetching = false;

  constructor(
    private readonly clock: Clock,
    private readonly window: ChainWindow,
    private readonly reader: NodeReader,
    private readonly signal: AbortSignal,
  ) {}

  /** More of them may still come. */
  get isUnfinished(): boolean {
    return this.isFetching || this.triesLeft > 0;
  }

  /** Call once the window has its first block. */
  begin(): void {
    // Genesis stays unknown: a chain that shares nothing else with this one is a reset.
    this.lowest = Math.max(this.window.height - DEPTH, 2);
    this.triesLeft = TRIES;
    this.resume();
  }

  /** Call whenever a node has answered. */
  resume(): void {
    if (!this.isFetching && this.triesLeft > 0) void this.fetch();
  }

  private async fetch(): Promise<void> {
    const { clock, window, reader, signal, lowest } = this;
    const { oldest } = window;
    this.triesLeft--;
    this.isFetching = true;
    try {
      if (oldest !== undefined && oldest.number > lowest) {
        const walk = { reader, neededFrom: lowest, fetched: new Map(), signal };
        for await (const block of ancestors(oldest, walk)) {
          window.prepend(block, clock.now());
          if (block.number <= lowest) break;
        }
      }
      if (window.bottom < this.lowest) this.triesLeft = 0;
    } catch {
      // If no later try gets them, a reorg below the start ends the streams visibly.
    } finally {
      this.isFetching = false;
    }
  }
}
