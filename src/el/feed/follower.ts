import type { Head } from '../../health/snapshot.js';
import { abortable } from '../../lib/async.js';
import type { BreakCause } from '../../lib/counters.js';
import { activeNode, type Node } from '../../pool/pool.js';
import type { Block } from './block.js';
import type { ChainWindow } from './chain-window.js';
import { EarlyBlocks } from './early-blocks.js';
import type { FeedParts } from './feed-parts.js';
import { HeadSocket } from './head-socket.js';
import { HeaderShape } from './header-shape.js';
import { LookSchedule, type Looked } from './look-schedule.js';
import { MoveFinder, type Move } from './move-finder.js';
import type { NodeReader } from './node-reader.js';
import { Patience } from './patience.js';
import { Trouble } from './trouble.js';

/** What the follower moves. It alone calls these, and never two at a time. */
export interface Followed {
  /** The first block: nobody gets it. */
  start(block: Block): void;
  append(block: Block, header: Buffer): void;
  retract(ancestor: number): void;
  /** Ends every cursor, and empties the window. */
  breakOff(cause: BreakCause, reason: string): void;
  /** Between the blocks of a backfill: lets what was pushed reach the clients. */
  pace(): Promise<void> | undefined;
}

const MAX_ANNOUNCED = 1024;
const DOUBT_MS = 250;
/** A node may announce a block before its calls know it. */
const AWAITED = { looks: 8, ms: 100 };

/** Keeps the window on the active node's chain. Any sign of a head leads to the same look. */
export class Follower {
  readonly schedule: LookSchedule;
  private readonly finder: MoveFinder;
  private readonly early: EarlyBlocks;
  private readonly socket: HeadSocket;
  private readonly patience: Patience;
  private readonly shape = new HeaderShape();
  private readonly life = abortable();
  private readonly announced: Block[] = [];
  private awaited = { number: -1, hash: '', looks: 0 };

  constructor(
    private readonly parts: FeedParts,
    private readonly window: ChainWindow,
    private readonly reader: NodeReader,
    private readonly followed: Followed,
  ) {
    this.finder = new MoveFinder(parts, window, reader);
    this.early = new EarlyBlocks(parts.clock, window, reader, this.life.signal);
    this.patience = new Patience(parts.clock);
    this.schedule = new LookSchedule(
      parts.clock,
      { whenIdle: () => this.takeAnnounced(), look: (signal) => this.look(signal) },
      () => parts.pool.route.state === 'down',
    );
    this.socket = new HeadSocket(parts, {
      onOpen: () => this.schedule.request(),
      onAnnounced: (block) => {
        this.shape.noteAnnounced(block.fields);
        if (this.announced.push(block) > MAX_ANNOUNCED) this.announced.shift();
        this.schedule.step();
      },
    });
  }

  noteProbe(node: Node, head: Head, askedAt: number): void {
    this.finder.noteProbe(node, head);
    if (node !== activeNode(this.parts.pool)) return;
    this.socket.noteHead(node, head.number, askedAt);
    this.early.resume();
    const { tip } = this.window;
    const isTip =
      head.number === tip?.number && (head.hash?.toLowerCase() ?? tip.hash) === tip.hash;
    // A probe learns a hash only when the height moves, so it misses a reorg that keeps the height.
    if (!isTip || !this.socket.hears(node)) this.schedule.request();
  }

  noteSwitch(active: Node | null): void {
    this.socket.noteActive(active);
    this.finder.noteSwitch();
    this.patience.reset();
    this.schedule.restart();
  }

  close(): void {
    this.life.abort();
    this.schedule.close();
    this.socket.close();
  }

  /** The usual case costs no call: the notification is the tip's child, and has all the fields. */
  private takeAnnounced(): void {
    let isLookDue = false;
    for (const block of this.announced.splice(0)) {
      if (this.life.signal.aborted) return;
      if (block.node !== activeNode(this.parts.pool)) continue;
      if (this.window.hashAt(block.number) === block.hash) continue;
      const { tip } = this.window;
      const isNext = block.parentHash === tip?.hash && block.number === tip.number + 1;
      const header = isNext ? this.shape.fromAnnounced(block.fields) : null;
      if (header === null) {
        this.awaited = { number: block.number, hash: block.hash, looks: AWAITED.looks };
        isLookDue = true;
      } else {
        this.finder.noteTip(block.node);
        this.patience.reset();
        // A notification may be of any age, so it never shows that the node has gone back.
        this.parts.shown.raise(block.node, block.number, -Infinity);
        this.followed.append(block, header);
      }
    }
    if (isLookDue) this.schedule.request();
  }

  private async look(signal: AbortSignal): Promise<Looked> {
    const { route } = this.parts.pool;
    if (route.state === 'down') return { problem: route.reason, againMs: null };
    try {
      const askedAt = this.parts.clock.now();
      const head = await this.reader.latest(signal);
      this.socket.noteHead(head.node, head.number, askedAt);
      if (this.window.tip === undefined) return await this.start(head, askedAt, signal);
      this.early.resume();
      const move = await this.finder.find(head, signal);
      if (signal.aborted) throw new Trouble('cancelled');
      this.patience.reset();
      return await this.make(move, askedAt, signal);
    } catch (error) {
      const trouble = Trouble.from(error);
      if (!signal.aborted) this.endure(trouble);
      return { problem: trouble.message, againMs: this.patience.pauseMs };
    }
  }

  /** Never above the shown height: clients subscribe, read the height, and query up to it. */
  private async start(head: Block, askedAt: number, signal: AbortSignal): Promise<Looked> {
    const { pool, shown } = this.parts;
    const isActive = head.node === activeNode(pool);
    if (isActive) shown.raise(head.node, head.number, askedAt);
    const isAhead = !isActive && shown.value >= 0 && head.number > shown.value;
    const first = isAhead ? await this.reader.byNumber(shown.value, signal) : head;
    this.shape.noteFetched(first.fields);
    if (!isAhead) this.finder.noteTip(first.node);
    this.followed.start(first);
    this.early.begin();
    return { problem: null, againMs: isActive ? null : DOUBT_MS };
  }

  private async make(move: Move, askedAt: number, signal: AbortSignal): Promise<Looked> {
    if (move.kind === 'break') {
      // Notifications that came during the look may bridge the gap, and an early block the fork.
      const mayMend =
        move.cause === 'chain_reset'
          ? this.early.isUnfinished
          : this.announced.some((block) => block.parentHash === this.window.tip?.hash);
      if (!mayMend) this.followed.breakOff(move.cause, move.reason);
      return { problem: move.reason, againMs: mayMend ? AWAITED.ms : 0 };
    }
    if (move.kind === 'follow') {
      const { head, ancestor, branch } = move;
      this.finder.noteTip(head.node);
      const { pool, shown } = this.parts;
      // A block from a standby may not be its head, so it can only raise the height.
      if (head.node === activeNode(pool) || head.number > shown.value) {
        shown.raise(head.node, head.number, askedAt);
      }
      if (branch.length > 1) this.parts.counters.backfilled('el', branch.length - 1);
      if (ancestor < this.window.height) this.followed.retract(ancestor);
      for (const block of branch) {
        if (signal.aborted) break;
        this.followed.append(block, this.shape.fromFetched(block.fields));
        if (branch.length > 1) await this.followed.pace();
      }
    }
    if (move.kind === 'doubt') return { problem: null, againMs: DOUBT_MS };
    const { awaited, window } = this;
    const isMissing = awaited.number >= window.height && awaited.hash !== window.tip?.hash;
    return { problem: null, againMs: isMissing && awaited.looks-- > 0 ? AWAITED.ms : null };
  }

  private endure(trouble: Trouble): void {
    const { height } = this.window;
    if (this.patience.failures === 2) {
      this.parts.log.warn({ layer: 'el', height }, `the feed is held up: ${trouble.message}`);
    }
    if (!this.patience.isSpent(trouble, this.finder.debtor())) return;
    this.patience.reset();
    const reason = `no node gives the blocks after ${height}: ${trouble.message}`;
    this.followed.breakOff('gap_unfillable', reason);
  }
}
