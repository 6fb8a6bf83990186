import type { RpcError } from '../../jsonrpc/request.js';
import { sleep } from '../../lib/clock.js';
import type { BreakCause } from '../../lib/counters.js';
import { activeNode } from '../../pool/pool.js';
import type { Block } from './block.js';
import { ChainWindow } from './chain-window.js';
import type { Cursor, Wish } from './cursor.js';
import { countTerms, Cursors } from './cursors.js';
import type { FeedParts } from './feed-parts.js';
import { Follower } from './follower.js';
import { LogPump } from './log-pump.js';
import { NodeReader } from './node-reader.js';
import { Poller, type Polled } from './poller.js';

/** A cursor, as its owner holds it. */
export interface Place {
  /** For a filter. After an abort the cursor has not moved. */
  poll(signal: AbortSignal): Promise<Polled>;
  close(): void;
}

export type Joined = { readonly place: Place } | { readonly error: RpcError };

/** Addresses and topics of all cursors together; each costs a few hundred bytes. */
const MAX_TERMS = 250_000;
/** With more cursors, a backfill lets each block drain before it pushes the next. */
const CROWD = 100;

/** The feed from its first cursor to its last. Dropping it frees all that it has held. */
export class AwakeFeed {
  private readonly window: ChainWindow;
  private readonly cursors: Cursors;
  private readonly pump: LogPump;
  private readonly poller: Poller;
  private readonly follower: Follower;
  private readonly unwatch: () => void;
  /** What refuses each client that is still waiting for its place. */
  private readonly joining = new Set<() => void>();
  private isClosed = false;

  constructor(
    private readonly parts: FeedParts,
    private readonly onClosed: () => void,
  ) {
    const { config, pool, clock } = parts;
    const reader = new NodeReader(parts);
    const window = (this.window = new ChainWindow(() => ({
      // Room for the widest backfill while its logs are fetched, and for a reorg beneath it.
      blocks: 2 * config().global.maxBackfillBlocks + 128,
      bytes: config().limits.maxFeedSize,
    })));
    const cursors = (this.cursors = new Cursors({
      onEnded: (count, cause, reason) => this.report(count, cause, reason),
      onEmpty: () => this.closeIfUnused(),
    }));
    this.pump = new LogPump(parts, window, reader, cursors, () => this.poller.noteProgress());
    this.follower = new Follower(parts, window, reader, {
      start: (block) => this.start(block),
      append: (block, header) => this.append(block, header),
      retract: (ancestor) => this.retract(ancestor),
      breakOff: (cause, reason) => this.breakOff(cause, reason),
      pace: () => (cursors.size > CROWD ? sleep(clock, 0) : undefined),
    });
    const { schedule } = this.follower;
    this.poller = new Poller({ parts, window, reader, cursors, pump: this.pump, schedule });

    let active = activeNode(pool);
    this.unwatch = pool.watch({
      onHead: (node, head, askedAt) => this.follower.noteProbe(node, head, askedAt),
      onRoute: (route) => {
        if (route.state === 'serving' && route.active === active) return;
        active = activeNode(pool);
        this.follower.noteSwitch(active);
        this.pump.noteSwitch();
      },
      onOtherChain: () => {
        this.breakOff('chain_reset', 'a reload has moved the proxy to another chain');
        this.follower.noteSwitch(active);
      },
    });
  }

  /** The cursor starts at the head that the node gives when it is asked after this call. */
  join(wish: Wish, signal: AbortSignal): Promise<Joined> {
    return new Promise((resolve) => {
      const finish = (joined: Joined): void => {
        this.joining.delete(refuse);
        signal.removeEventListener('abort', refuse);
        stopWaiting();
        resolve(joined);
        this.closeIfUnused();
      };
      const refuse = (): void => finish(unavailable('the proxy gave up waiting for a node'));
      this.joining.add(refuse);
      signal.addEventListener('abort', refuse);
      const stopWaiting = this.follower.schedule.afterNext((problem) =>
        finish(problem === null ? this.admit(wish) : unavailable(problem)),
      );
    });
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.onClosed();
    for (const refuse of this.joining) refuse();
    this.unwatch();
    this.follower.close();
    this.pump.close();
    this.poller.close();
  }

  private admit(wish: Wish): Joined {
    if (this.cursors.terms + countTerms(wish.criteria) > MAX_TERMS) {
      const message = `subscriptions and filters may name ${MAX_TERMS} addresses and topics in all`;
      return { error: { code: -32005, message } };
    }
    // Logs that are still being fetched for cursors that have left are nobody's concern.
    if (this.cursors.logs.size === 0) this.pump.advance();
    const cursor: Cursor = this.cursors.add(wish, this.window.height);
    const poll = (signal: AbortSignal): Promise<Polled> => this.poller.poll(cursor, signal);
    return { place: { poll, close: () => this.cursors.remove(cursor) } };
  }

  private start(block: Block): void {
    this.window.append(block, this.parts.clock.now());
    this.poller.noteStart();
    this.pump.advance();
  }

  private append(block: Block, header: Buffer): void {
    this.window.append(block, this.parts.clock.now());
    this.cursors.pushHeader(header);
    this.pump.advance();
  }

  private retract(ancestor: number): void {
    const orphans = this.window.retract(ancestor);
    this.parts.log.info(
      { layer: 'el', ancestor, depth: orphans.length },
      `reorg: the blocks above ${ancestor} are orphaned`,
    );
    this.pump.retract(ancestor, orphans);
  }

  private breakOff(cause: BreakCause, reason: string): void {
    this.window.clear();
    this.cursors.end(() => true, cause, reason);
    this.pump.advance();
  }

  private report(count: number, cause: BreakCause, reason: string): void {
    for (let i = 0; i < count; i++) this.parts.counters.brokenStream('el', cause);
    const what = count === 1 ? 'a subscription or filter' : `${count} subscriptions and filters`;
    this.parts.log.warn({ layer: 'el', cause, count }, `ended ${what}: ${reason}`);
  }

  private closeIfUnused(): void {
    if (this.cursors.size === 0 && this.joining.size === 0) this.close();
  }
}

function unavailable(problem: string): Joined {
  return { error: { code: -32603, message: `cannot find the head of the chain: ${problem}` } };
}
