import { sleep } from '../../lib/clock.js';
import { activeNode, type Node } from '../../pool/pool.js';
import type { ChainWindow, Entry } from './chain-window.js';
import type { Cursor } from './cursor.js';
import type { Cursors } from './cursors.js';
import type { FeedParts } from './feed-parts.js';
import { LogLoader, type Loaded } from './log-loader.js';
import type { NodeReader } from './node-reader.js';
import { Patience } from './patience.js';
import { Trouble } from './trouble.js';

interface Load {
  readonly controller: AbortController;
  /** A string says why no node gives the block's logs. */
  outcome: Loaded | string | null;
}

const AT_ONCE = 8;

/** Follows the window with the logs, in order. Headers never wait for it. */
export class LogPump {
  /** The logs up to this block have been pushed, and are in the window for the filters. */
  height = -1;
  private readonly loads = new Map<Entry, Load>();
  private readonly loader: LogLoader;
  private isClosed = false;

  constructor(
    private readonly parts: FeedParts,
    private readonly window: ChainWindow,
    reader: NodeReader,
    private readonly cursors: Cursors,
    private readonly onProgress: () => void,
  ) {
    this.loader = new LogLoader(parts, reader, cursors.logs);
  }

  /** Call after the window has changed. */
  advance(): void {
    const { window, cursors } = this;
    if (this.isClosed) return;
    if (this.height < window.bottom && cursors.logs.size > 0) {
      const reason = `the node serves logs too slowly: they are ${window.height - this.height} blocks behind`;
      cursors.end(needsLogsOf(window.bottom), 'gap_too_wide', reason);
      this.height = window.bottom;
    }
    for (let entry; (entry = window.at(this.height + 1));) {
      const outcome = this.loads.get(entry)?.outcome;
      if (outcome === undefined || outcome === null) break;
      this.loads.delete(entry);
      this.height = entry.number;
      this.deliver(entry, outcome);
    }
    if (cursors.logs.size === 0) this.height = window.height;

    this.cancel((entry) => entry.number <= this.height || window.at(entry.number) !== entry);
    for (let ahead = 1; ahead <= AT_ONCE; ahead++) {
      const entry = window.at(this.height + ahead);
      if (entry !== undefined && !this.loads.has(entry)) void this.load(entry);
    }
    this.onProgress();
  }

  /** Call with what the window has retracted. */
  retract(ancestor: number, orphans: readonly Entry[]): void {
    const given = orphans.filter(({ number }) => number <= this.height);
    this.height = Math.min(this.height, ancestor);
    this.cursors.retract(ancestor, given);
    this.advance();
  }

  noteSwitch(): void {
    this.loader.forgetNode();
    this.cancel((_, load) => load.outcome === null);
    this.advance();
  }

  close(): void {
    this.isClosed = true;
    this.cancel(() => true);
  }

  private deliver(entry: Entry, outcome: Loaded | string): void {
    const { cursors } = this;
    const needsIt = needsLogsOf(entry.number);
    if (typeof outcome === 'string') {
      const reason = `no node gives the logs of block ${entry.number}: ${outcome}`;
      cursors.end(needsIt, 'gap_unfillable', reason);
      return;
    }
    for (const [address, refusal] of outcome.unserved) {
      const isUnserved = ({ criteria }: Cursor): boolean =>
        address === null
          ? criteria?.addresses === null
          : criteria?.addresses?.has(address) === true;
      const which = address === null ? 'without an address' : `of ${address}`;
      const reason = `no node gives logs ${which}: ${refusal}`;
      cursors.end((cursor) => needsIt(cursor) && isUnserved(cursor), 'gap_unfillable', reason);
    }
    this.window.keepLogs(entry, outcome.logs);
    cursors.pushLogs(outcome.logs);
  }

  private async load(entry: Entry): Promise<void> {
    const { clock, log } = this.parts;
    const load: Load = { controller: new AbortController(), outcome: null };
    const { signal } = load.controller;
    const patience = new Patience(clock);
    this.loads.set(entry, load);
    while (load.outcome === null && !signal.aborted) {
      try {
        load.outcome = await this.loader.load(entry, signal);
      } catch (error) {
        const trouble = Trouble.from(error);
        if (patience.failures === 4 && entry.number === this.height + 1 && !signal.aborted) {
          log.warn({ layer: 'el', block: entry.number }, `logs are held up: ${trouble.message}`);
        }
        const isSpent = patience.isSpent(trouble, this.debtor(entry));
        if (isSpent) load.outcome = trouble.message;
        else await sleep(clock, patience.pauseMs, signal);
      }
    }
    if (!signal.aborted) this.advance();
  }

  /** The active node, if it has reported this height: it ought to have the block's logs. */
  private debtor({ number }: Entry): Node | null {
    const { pool } = this.parts;
    const head = pool.snapshot.nodes.find((view) => view.active)?.head;
    return (head?.number ?? -1) >= number ? activeNode(pool) : null;
  }

  private cancel(which: (entry: Entry, load: Load) => boolean): void {
    for (const [entry, load] of this.loads) {
      if (!which(entry, load)) continue;
      this.loads.delete(entry);
      load.controller.abort();
    }
  }
}

function needsLogsOf(number: number): (cursor: Cursor) => boolean {
  return ({ criteria, floor }) => criteria !== null && floor < number;
}
