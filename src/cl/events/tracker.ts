// Makes one unbroken stream of chain events out of any number of connections to nodes. Each event
// goes through a queue to its cursor (cursors.ts), which drops what clients have had and rebuilds
// what they lack. The tracker also catches up with the node's head after a reconnection, and when a
// probe shows a block that the stream did not bring. A gap that cannot be filled ends the stream.

import type { Snapshot } from '../../health/snapshot.js';
import type { Head } from '../../health/state.js';
import { Backoff } from '../../lib/backoff.js';
import { within, type Clock, type Timer } from '../../lib/clock.js';
import type { BreakCause } from '../../lib/counters.js';
import { activeNode, type Node } from '../../pool/pool.js';
import type { LayerDeps } from '../../proxy/deps.js';
import type { BlockHistory } from '../history.js';
import type { ChainSpec } from '../spec.js';
import {
  ChainCursor,
  FinalityCursor,
  type ChainPosition,
  type CursorDeps,
  type FinalityPosition,
  type Start,
} from './cursors.js';
import type { Chain, Gap } from './rebuild.js';
import { ReorgCursor, type ReorgPosition } from './reorgs.js';
import { readChainEvent, type ChainEvent } from './sse.js';
import type { StreamConnection } from './upstream.js';

/** A client gets its headers after a second, and must miss no block from then on. */
const START_MS = 750;
/** The most time that the node's own event gets to arrive, once a probe has shown its block. */
const GRACE_MS = 500;
const RETRY = { firstMs: 250, maxMs: 1000 };
/** How long the nodes may lack a header before its gap counts as unfillable. */
const MISSING_MS = 5000;
const BACKLOG_EVENTS = 64;

export interface TrackerOwner {
  send(event: Buffer): void;
  setFull(isFull: boolean): void;
  /** The stream's position on the chain is fixed: every later block will be sent. */
  onStart(): void;
  /** A probe showed something that the node's stream did not bring. */
  onMissed(): void;
  onBroken(cause: BreakCause, reason: string): void;
}

export interface ChainSource {
  readonly chain: Chain;
  readonly spec: ChainSpec;
  readonly history: Pick<BlockHistory, 'show'>;
}

/** Where each of a tracker's cursors stands; null for one that it does not have. */
export interface TrackerPosition {
  readonly chain: ChainPosition | null;
  readonly headV2: ChainPosition | null;
  readonly reorgs: ReorgPosition | null;
  readonly finality: FinalityPosition | null;
}

export class ChainTracker {
  private readonly queue: EventQueue;
  private cursor: ChainCursor | null = null;
  /** `head_v2` has a position of its own, since a node sends it apart from `head`. */
  private cursorV2: ChainCursor | null = null;
  private reorgs: ReorgCursor | null = null;
  private finality: FinalityCursor | null = null;
  private readonly backoff = new Backoff(RETRY);
  private grace: Timer | null = null;
  private retry: Timer | null = null;
  private active: Node | null;
  private probed: Head | null = null;
  private finalityCheckedAt: string | number | null = null;
  private stalledSince: number | null = null;
  private isCatchUpQueued = false;
  private rebuilt = 0;
  private isClosed = false;

  constructor(
    private readonly deps: LayerDeps,
    private readonly source: ChainSource,
    private readonly topics: readonly string[],
    private readonly owner: TrackerOwner,
  ) {
    this.active = activeNode(deps.pool);
    this.queue = new EventQueue(deps.clock, {
      send: (event) => owner.send(event),
      setFull: (isFull) => owner.setFull(isFull),
      fail: (error) => owner.onBroken('gap_unfillable', `internal error: ${String(error)}`),
    });
  }

  /** Call once, when the first connection is opened. */
  start(): void {
    this.queue.run(async () => {
      await this.findStart();
      this.owner.onStart();
    });
  }

  /** A cursor moves in the same step in which it sends, so this always matches what clients have. */
  position(): TrackerPosition {
    return {
      chain: this.cursor?.position() ?? null,
      headV2: this.cursorV2?.position() ?? null,
      reorgs: this.reorgs?.position() ?? null,
      finality: this.finality?.position() ?? null,
    };
  }

  /** Call in place of `start`, to go on where another process's tracker stood. */
  resume({ chain, headV2, reorgs, finality }: TrackerPosition): void {
    const deps = this.cursorDeps();
    this.cursor = chain && ChainCursor.at(deps, chain);
    this.cursorV2 = headV2 && ChainCursor.at({ ...deps, topics: ['head_v2'] }, headV2);
    this.reorgs = reorgs && new ReorgCursor(deps, reorgs.head, reorgs.announced);
    this.finality =
      finality &&
      new FinalityCursor(deps.chain, finality.startEpoch, this.send, finality.sentEpoch);
  }

  onEvent(bytes: Buffer, connection: StreamConnection): void {
    const event = readChainEvent(bytes);
    if (event && 'slot' in event) this.source.history.show(connection.node, event.slot, event.root);
    if (event) this.queue.run(() => this.accept(event, connection), bytes.length);
    else this.queue.pass(bytes);
  }

  /** After a switch or a lost connection. */
  onReopen(): void {
    this.catchUpSoon();
  }

  /** The standbys change their order with each block, which must not call off a check. */
  onRoute(): void {
    const active = activeNode(this.deps.pool);
    if (active === this.active) return;
    this.active = active;
    this.endStall();
    this.probed = null;
  }

  /** A probe has shown the active node's head. */
  onHead(head: Head, probeIntervalMs: number): void {
    // Each head gets its whole grace period, so one that comes meanwhile waits for the next probe.
    if (this.grace || this.retry || !this.needsCheck(head)) return;
    this.probed = head;
    this.grace = this.deps.clock.after(Math.min(probeIntervalMs / 2, GRACE_MS), () => {
      this.grace = null;
      this.queue.run(() => this.checkProbed());
    });
  }

  close(): void {
    this.isClosed = true;
    this.grace?.cancel();
    this.retry?.cancel();
    this.queue.close();
  }

  private async findStart(): Promise<void> {
    const { clock, pool } = this.deps;
    const { chain } = this.source;
    // If the node is slow to answer, start at its last probe. That may repeat a block, not skip one.
    const probed = pool.snapshot.nodes.find((node) => node.active)?.head;
    const wantsFinality = this.topics.includes('finalized_checkpoint');
    const [head, finalized] = await Promise.all([
      within(clock, START_MS, chain.head()),
      wantsFinality ? within(clock, START_MS, chain.finalized()) : null,
    ]);
    if (head?.kind === 'found') this.startAt(head.value);
    else if (probed?.hash) this.startAtProbed(probed.number, probed.hash);
    if (!wantsFinality) return;
    const epoch = finalized?.kind === 'found' ? finalized.value.epoch : 0;
    this.finality = new FinalityCursor(chain, epoch, this.send);
  }

  private startAtProbed(slot: number, root: string): void {
    this.startAt({ slot, root: root.toLowerCase(), parentRoot: null });
  }

  private startAt(start: Start): void {
    const deps = this.cursorDeps();
    this.finalityCheckedAt = start.root;
    this.cursor = new ChainCursor(deps, start);
    if (this.topics.includes('head_v2')) {
      this.cursorV2 = new ChainCursor({ ...deps, topics: ['head_v2'] }, start);
    }
    if (this.topics.includes('chain_reorg')) this.reorgs = new ReorgCursor(deps, start.root);
  }

  private cursorDeps(): CursorDeps {
    const { clock, config, counters, pool } = this.deps;
    return {
      chain: this.source.chain,
      clock,
      topics: this.topics.filter((name) => name !== 'head_v2'),
      limits: () => config().global,
      slotsPerEpoch: () => this.source.spec.load(),
      layerHead: () => layerHead(pool.snapshot),
      send: this.send,
      backfilled: (blocks) => counters.backfilled('cl', blocks),
    };
  }

  private readonly send = (event: Buffer, isRebuilt: boolean): void => {
    if (isRebuilt) this.rebuilt++;
    this.owner.send(event);
  };

  private async accept(event: ChainEvent, connection: StreamConnection): Promise<void> {
    const { generation } = connection;
    if (event.topic === 'finalized_checkpoint') {
      if (this.finality) await this.finality.accept(event.epoch, event.bytes, generation);
      else this.owner.send(event.bytes);
    } else if (event.topic === 'chain_reorg') {
      if (this.reorgs) this.reorgs.accept(event);
      else this.owner.send(event.bytes);
    } else if (this.cursor) {
      const isBacklogged = (): boolean => this.queue.length > BACKLOG_EVENTS;
      const isOpen = (): boolean => connection.isOpen;
      const cursor = (event.topic === 'head_v2' ? this.cursorV2 : null) ?? this.cursor;
      const gap = await cursor.accept(event, { generation, isOpen, isBacklogged });
      // The event may be of a fork that only an earlier node had. Catching up shows what is lacking.
      if (gap && gap.kind !== 'broken') this.retryLater(gap.retryAfterMs);
      else this.handleGap(gap);
      if (event.topic !== 'block' && !isBacklogged()) await this.reorgs?.extend(event.root);
    } else {
      this.owner.send(event.bytes);
    }
  }

  private needsCheck(head: Head): boolean {
    const isUnchecked = this.finalityCheckedAt !== (head.hash ?? head.number);
    return !this.cursor || (this.finality !== null && isUnchecked) || this.lacks(head);
  }

  private lacks({ number, hash }: Head): boolean {
    const root = hash?.toLowerCase() ?? null;
    return [this.cursor, this.cursorV2, this.reorgs].some((cursor) => cursor?.lacks(number, root));
  }

  private async checkProbed(): Promise<void> {
    const head = this.probed;
    if (!head) return;
    if (!this.cursor && head.hash) this.startAtProbed(head.number, head.hash);
    this.finalityCheckedAt = head.hash ?? head.number;
    const before = this.rebuilt;
    if (this.lacks(head)) await this.catchUp();
    else this.handleGap((await this.finality?.catchUp()) ?? null);
    if (this.rebuilt > before) this.owner.onMissed();
  }

  private catchUpSoon(): void {
    if (this.isCatchUpQueued) return;
    this.isCatchUpQueued = true;
    this.queue.run(() => {
      this.isCatchUpQueued = false;
      return this.catchUp();
    });
  }

  private async catchUp(): Promise<void> {
    if (!activeNode(this.deps.pool)) return;
    for (const cursor of [this.reorgs, this.cursor, this.cursorV2, this.finality]) {
      const gap = await cursor?.catchUp();
      if (gap) return this.handleGap(gap);
    }
    this.endStall();
    this.retry?.cancel();
    this.retry = null;
  }

  private endStall(): void {
    this.stalledSince = null;
    this.backoff.reset();
  }

  /** Tries again after a back-off, and ends the stream once a gap has lasted too long. */
  private handleGap(gap: Gap | null): void {
    const { clock, config, pool } = this.deps;
    if (!gap || this.isClosed) return;
    if (gap.kind === 'broken') return this.owner.onBroken(gap.cause, gap.reason);
    // With no node to ask, the stream waits. The next node's connection brings a new try.
    if (!activeNode(pool)) return;
    this.stalledSince ??= clock.now();
    const limitMs = gap.kind === 'missing' ? MISSING_MS : config().global.proxyTimeoutMs;
    if (clock.now() - this.stalledSince > Math.max(limitMs, MISSING_MS)) {
      return this.owner.onBroken('gap_unfillable', `a gap cannot be filled: ${gap.reason}`);
    }
    this.retryLater(gap.retryAfterMs);
  }

  private retryLater(afterMs: number | null | undefined): void {
    if (this.isClosed) return;
    this.retry ??= this.deps.clock.after(this.backoff.next(afterMs), () => {
      this.retry = null;
      this.catchUpSoon();
    });
  }
}

/** The highest head among the nodes that answer; null unless the active one is healthy. */
export function layerHead({ nodes }: Snapshot): number | null {
  if (!nodes.some((node) => node.active && node.healthy && node.checkOk)) return null;
  return Math.max(...nodes.map(({ checkOk, head }) => (checkOk && head ? head.number : 0)));
}

/** Events of other topics keep their place in line for this long, then go ahead. */
const HOLD_MS = 250;
const MAX_BYTES = 4 * 1024 * 1024;
const ITEM_OVERHEAD = 256;

interface Item {
  readonly bytes: number;
  /** Null for an event that only waits for its turn. */
  readonly step: (() => Promise<void>) | null;
  readonly event: Buffer | null;
}

export interface QueueOwner {
  send(event: Buffer): void;
  /** The queue is over its bound, or has emptied again. */
  setFull(isFull: boolean): void;
  fail(error: unknown): void;
}

/** Keeps a stream's events in the node's order while some of them wait for an answer. */
export class EventQueue {
  private items: Item[] = [];
  private bytes = 0;
  private state: 'idle' | 'holding' | 'overtaken' | 'closed' = 'idle';
  private timer: Timer | null = null;

  constructor(
    private readonly clock: Clock,
    private readonly owner: QueueOwner,
  ) {}

  get length(): number {
    return this.items.length;
  }

  /** An event that needs no check. */
  pass(event: Buffer): void {
    if (this.state === 'holding') this.push({ bytes: event.length, step: null, event });
    else if (this.state !== 'closed') this.owner.send(event);
  }

  /** Steps run one at a time. `bytes` is what this one keeps alive. */
  run(step: () => Promise<void>, bytes = 0): void {
    if (this.state === 'closed') return;
    this.push({ bytes, step, event: null });
    if (this.state === 'idle') this.drain().catch((error: unknown) => this.owner.fail(error));
  }

  close(): void {
    this.state = 'closed';
    this.timer?.cancel();
    this.items = [];
  }

  private push(item: Item): void {
    this.items.push(item);
    this.bytes += item.bytes + ITEM_OVERHEAD;
    if (this.bytes > MAX_BYTES) this.owner.setFull(true);
  }

  private async drain(): Promise<void> {
    this.state = 'holding';
    this.timer = this.clock.after(HOLD_MS, () => this.overtake());
    for (let item = this.items.shift(); item; item = this.items.shift()) {
      this.release(item);
      if (item.step) await item.step();
    }
    if (!this.isClosed()) this.state = 'idle';
    this.timer.cancel();
  }

  private overtake(): void {
    const { items } = this;
    this.state = 'overtaken';
    this.items = items.filter((item) => item.step);
    for (const item of items) if (item.event) this.release(item);
  }

  private release({ bytes, event }: Item): void {
    this.bytes -= bytes + ITEM_OVERHEAD;
    if (event) this.owner.send(event);
    if (this.bytes <= MAX_BYTES / 2) this.owner.setFull(false);
  }

  private isClosed(): boolean {
    return this.state === 'closed';
  }
}
