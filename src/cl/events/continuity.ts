import type { Head } from '../../health/snapshot.js';
import type { Timer } from '../../lib/clock.js';
import type { BreakCause } from '../../lib/counters.js';
import { activeNode } from '../../pool/pool.js';
import type { LayerDeps } from '../../proxy/deps.js';
import type { EpochLength } from '../epoch-length.js';
import { ChainCursor } from './chain-cursor.js';
import { readChainEvent, type ChainEvent } from './chain-event.js';
import type { Chain } from './chain-reader.js';
import { EventQueue } from './event-queue.js';
import { FinalityCursor } from './finality-cursor.js';
import type { Gap } from './gap.js';
import { layerHead } from './layer-head.js';
import type { Connection } from './node-stream.js';
import type { Start } from './seen-blocks.js';
import { within } from './within.js';

/** Below the second after which a client gets its headers, and so counts on every block. */
const START_MS = 750;
/** The most time that the node's own event gets to arrive, once a probe has shown its block. */
const GRACE_MS = 500;
const RETRY_MS = 250;
/** How long the nodes may lack a header before its gap counts as unfillable. */
const MISSING_MS = 5000;
const HURRY_AT_EVENTS = 64;

export interface ContinuityOwner {
  send(event: Buffer): void;
  setFull(isFull: boolean): void;
  /** The stream's place on the chain is fixed: every later block will be sent. */
  onStart(): void;
  /** A probe showed something that the node's stream did not bring. */
  onMissed(): void;
  onBroken(cause: BreakCause, reason: string): void;
}

export interface ChainSource {
  readonly chain: Chain;
  readonly epoch: EpochLength;
}

/** Makes one unbroken stream of the events of any number of connections, and of the probes. */
export class Continuity {
  private readonly queue: EventQueue;
  private cursor: ChainCursor | null = null;
  private finality: FinalityCursor | null = null;
  private timer: Timer | null = null;
  private probed: Head | null = null;
  private finalityCheckedAt: string | number | null = null;
  private stalledSince: number | null = null;
  private isCatchUpQueued = false;
  private rebuilt = 0;
  private isClosed = false;

  constructor(
    private readonly parts: LayerDeps,
    private readonly source: ChainSource,
    private readonly topics: readonly string[],
    private readonly owner: ContinuityOwner,
  ) {
    this.queue = new EventQueue(parts.clock, {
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

  onEvent(bytes: Buffer, connection: Connection): void {
    const event = readChainEvent(bytes);
    if (event) this.queue.run(() => this.accept(event, connection), bytes.length);
    else this.queue.pass(bytes);
  }

  /** After a switch or a lost connection. */
  onReopen(): void {
    this.catchUpSoon();
  }

  onRoute(): void {
    this.stalledSince = null;
    this.probed = null;
  }

  /** A probe has shown the active node's head. */
  onHead(head: Head, probeIntervalMs: number): void {
    // The head that is looked at has had its whole grace; a later one waits for the next probe.
    if (this.timer || !this.isNews(head)) return;
    this.probed = head;
    this.timer = this.parts.clock.after(Math.min(probeIntervalMs / 2, GRACE_MS), () => {
      this.timer = null;
      this.queue.run(() => this.checkProbed());
    });
  }

  close(): void {
    this.isClosed = true;
    this.timer?.cancel();
    this.queue.close();
  }

  private async findStart(): Promise<void> {
    const { clock, pool } = this.parts;
    const { chain } = this.source;
    // Should the node be slow to tell, its last probe errs on the side of a block too many.
    const probed = pool.snapshot.nodes.find((node) => node.active)?.head;
    const wantsFinality = this.topics.includes('finalized_checkpoint');
    const [head, finalized] = await Promise.all([
      within(clock, START_MS, chain.head()),
      wantsFinality ? within(clock, START_MS, chain.finalized()) : null,
    ]);
    if (head?.kind === 'found') this.placeAt(head.value);
    else if (probed?.hash) this.placeAtProbed(probed.number, probed.hash);
    if (!wantsFinality) return;
    const epoch = finalized?.kind === 'found' ? finalized.value.epoch : 0;
    this.finality = new FinalityCursor(chain, epoch, this.send);
  }

  private placeAtProbed(slot: number, root: string): void {
    this.placeAt({ slot, root: root.toLowerCase(), parentRoot: null });
  }

  private placeAt(start: Start): void {
    const { clock, config, counters, pool } = this.parts;
    this.finalityCheckedAt = start.root;
    this.cursor = new ChainCursor(
      {
        chain: this.source.chain,
        clock,
        topics: this.topics,
        limits: () => config().global,
        slotsPerEpoch: () => this.source.epoch.load(),
        layerHead: () => layerHead(pool.snapshot),
        send: this.send,
        backfilled: (blocks) => counters.backfilled('cl', blocks),
      },
      start,
    );
  }

  private readonly send = (event: Buffer, isRebuilt: boolean): void => {
    if (isRebuilt) this.rebuilt++;
    this.owner.send(event);
  };

  private async accept(event: ChainEvent, connection: Connection): Promise<void> {
    const { generation } = connection;
    if (event.topic === 'finalized_checkpoint') {
      if (this.finality) await this.finality.accept(event.epoch, event.bytes, generation);
      else this.owner.send(event.bytes);
    } else if (this.cursor) {
      const isHurried = (): boolean => this.queue.length > HURRY_AT_EVENTS;
      const isOpen = (): boolean => connection.isOpen;
      this.settle(await this.cursor.accept(event, { generation, isOpen, isHurried }));
    } else {
      this.owner.send(event.bytes);
    }
  }

  private isNews(head: Head): boolean {
    const isUnchecked = this.finalityCheckedAt !== (head.hash ?? head.number);
    return !this.cursor || (this.finality !== null && isUnchecked) || this.lacks(head);
  }

  private lacks({ number, hash }: Head): boolean {
    return this.cursor?.lacks(number, hash?.toLowerCase() ?? null) ?? false;
  }

  private async checkProbed(): Promise<void> {
    const head = this.probed;
    if (!head) return;
    if (!this.cursor && head.hash) this.placeAtProbed(head.number, head.hash);
    this.finalityCheckedAt = head.hash ?? head.number;
    const before = this.rebuilt;
    if (this.lacks(head)) await this.catchUp();
    else this.settle((await this.finality?.catchUp()) ?? null);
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
    if (!activeNode(this.parts.pool)) return;
    const gap = (await this.cursor?.catchUp()) ?? (await this.finality?.catchUp()) ?? null;
    if (gap) this.settle(gap);
    else this.stalledSince = null;
  }

  private settle(gap: Gap | null): void {
    const { clock, config, pool } = this.parts;
    if (!gap || this.isClosed) return;
    if (gap.kind === 'broken') return this.owner.onBroken(gap.cause, gap.reason);
    // With no node to ask, the stream waits. The next node's connection brings a new try.
    if (!activeNode(pool)) return;
    this.stalledSince ??= clock.now();
    const patience = gap.kind === 'missing' ? MISSING_MS : config().global.proxyTimeoutMs;
    if (clock.now() - this.stalledSince > Math.max(patience, MISSING_MS)) {
      return this.owner.onBroken('gap_unfillable', `a gap cannot be filled: ${gap.reason}`);
    }
    this.timer?.cancel();
    this.timer = clock.after(RETRY_MS, () => {
      this.timer = null;
      this.catchUpSoon();
    });
  }
}
