// Where a feed's clients stand on the chain. `ChainCursor` covers `block` and one form of head, and
// `FinalityCursor` covers `finalized_checkpoint`. Each lets a node's event through if it is new,
// and first sends what is missing before it. A block is called linked once every block from the
// stream's start up to it has been sent.

import { within, type Clock } from '../../lib/clock.js';
import {
  parentOf,
  rebuildBlock,
  rebuildFinalized,
  rebuildHead,
  type BlockHeader,
  type Chain,
  type Gap,
  type OrGap,
} from './rebuild.js';
import type { BlockEvent } from './sse.js';

/** How long an event that looks like the next one waits for its header to confirm that. */
export const CONFIRM_MS = 200;
/** A healthy node this far below what was seen, or at half of it, has started over. */
const RESET_SLOTS = 32;

export interface CursorDeps {
  readonly chain: Chain;
  readonly clock: Clock;
  readonly topics: readonly string[];
  readonly limits: () => { readonly maxBackfillBlocks: number; readonly maxClLagSlots: number };
  readonly slotsPerEpoch: () => Promise<number | null>;
  /** The highest head among the nodes that answer; null unless the active one is healthy. */
  readonly layerHead: () => number | null;
  readonly send: (event: Buffer, isRebuilt: boolean) => void;
  readonly backfilled: (blocks: number) => void;
}

/** What is known about the connection that an event came on. */
export interface EventOrigin {
  /** Counts the connections, from 0. */
  readonly generation: number;
  readonly isOpen: () => boolean;
  /** So many events wait behind this one that checking each would never catch up. */
  readonly isBacklogged: () => boolean;
}

/** A `ChainCursor` as plain data. */
export interface ChainPosition {
  readonly start: Start;
  readonly floor: number;
  readonly blocks: readonly (readonly [root: string, seen: Seen])[];
  readonly head: BlockRef;
  readonly awaitsPayload: boolean;
  readonly hasGap: boolean;
  readonly confirmed: number;
}

/**
 * Where a stream's `block` and `head` events stand on the chain. It lets through what is new, and
 * rebuilds what is missing. One call at a time.
 */
export class ChainCursor {
  private readonly seen: SeenBlocks;
  private readonly wantsBlocks: boolean;
  private readonly wantsHeads: boolean;
  /** The clients' head. `announcedOn` is the connection that announced it; null if none has. */
  private head: BlockRef & { readonly announcedOn: number | null };
  /** The clients' head was announced without its payload. */
  private awaitsPayload = false;
  private liveHead: BlockEvent | null = null;
  /** A block may have been left out, so the next slot's event is not known to follow on what was sent. */
  private hasGap = false;
  /** The highest slot that a node's header has confirmed. */
  private confirmed: number;

  constructor(
    private readonly deps: CursorDeps,
    start: Start,
  ) {
    this.seen = new SeenBlocks(start);
    this.wantsBlocks = deps.topics.includes('block');
    this.wantsHeads = deps.topics.includes('head') || deps.topics.includes('head_v2');
    this.head = { slot: start.slot, root: start.root, announcedOn: 0 };
    this.confirmed = start.slot;
  }

  /** A cursor that goes on where another process's stood. None of its connections announced the head. */
  static at(deps: CursorDeps, position: ChainPosition): ChainCursor {
    const cursor = new ChainCursor(deps, position.start);
    cursor.seen.restore(position);
    cursor.head = { ...position.head, announcedOn: null };
    cursor.awaitsPayload = position.awaitsPayload;
    cursor.hasGap = position.hasGap;
    cursor.confirmed = position.confirmed;
    return cursor;
  }

  position(): ChainPosition {
    const { seen, head, awaitsPayload, hasGap, confirmed } = this;
    const { slot, root } = head;
    return { ...seen.position(), head: { slot, root }, awaitsPayload, hasGap, confirmed };
  }

  /** Whether clients lack something, given that this is the active node's head. */
  lacks(slot: number, root: string | null): boolean {
    this.confirmed = Math.max(this.confirmed, slot);
    if (this.isReset(slot, root)) return true;
    if (!this.wantsBlocks && !this.wantsHeads) return false;
    if (root === null) return slot > this.seen.top;
    if (slot < this.seen.floor) return false;
    return this.seen.get(root)?.isLinked !== true || this.lacksHead({ slot, root });
  }

  /** Sends the blocks up to the node's head, then that head. */
  async catchUp(): Promise<Gap | null> {
    const got = await this.deps.chain.head();
    this.hasGap ||= got.kind !== 'found';
    if (got.kind !== 'found') return { ...got, kind: 'failed' };
    const head = got.value;
    if (this.isReset(head.slot, head.root)) {
      const reason = `the chain went back from slot ${this.confirmed} to ${head.slot}`;
      return { kind: 'broken', cause: 'chain_reset', reason };
    }
    if (!this.wantsBlocks && !this.wantsHeads) return null;
    const gap = await this.link(head, 'inclusive');
    this.hasGap = gap !== null;
    // A head that is still unknown is from before the stream began.
    if (gap || !this.seen.get(head.root)) return gap;
    const isNew = this.lacksHead(head);
    if (!isNew && !(this.awaitsPayload && head.root === this.head.root)) return null;

    const slotsPerEpoch = await this.deps.slotsPerEpoch();
    if (slotsPerEpoch === null) return { kind: 'failed', reason: 'no node tells its epoch length' };
    const { chain, topics } = this.deps;
    const epoch = Math.floor(head.slot / slotsPerEpoch);
    const asked = topics.includes('head_v2') ? await chain.details(head.root, epoch) : null;
    if (asked && asked.kind !== 'found') return asked;
    const details = asked?.value ?? null;
    if (!isNew && !details?.hasPayload) return null;
    const event = await rebuildHead(chain, head, slotsPerEpoch, this.liveHead, details);
    if (event.kind !== 'found') return event;
    this.moveHead(head, null, details?.hasPayload ?? true);
    this.deps.send(event.value, true);
    return null;
  }

  /** An event behind a gap is dropped: catching up rebuilds it, if it is canonical. */
  async accept(event: BlockEvent, origin: EventOrigin): Promise<Gap | null> {
    if (this.isReset(event.slot, event.root) && !origin.isBacklogged()) {
      const gap = await this.catchUp();
      if (gap?.kind === 'broken') return gap;
    }
    if (this.isOld(event, origin)) return null;
    const gap = await this.linkAncestors(event, origin);
    this.hasGap ||= gap !== null;
    if (gap) return gap;
    if (this.isOld(event, origin)) return null;
    if (event.topic !== 'block') {
      this.moveHead(event, origin.generation, event.hasPayload);
      this.liveHead = event;
    } else {
      this.seen.note(event).isSent = true;
    }
    this.deps.send(event.bytes, false);
    return null;
  }

  private isOld(event: BlockEvent, { generation }: EventOrigin): boolean {
    const { seen, head } = this;
    const { slot, root } = event;
    // A later node may still be on its way to where the stream began.
    const predates = generation > 0 && (slot < seen.floor || root === seen.start.root);
    if (event.topic === 'block') return predates || seen.get(root)?.isSent === true;
    // Once a connection has announced the clients' head, its next head is new, even if it is lower.
    if (head.announcedOn === generation) return false;
    if (root !== head.root) {
      return predates || seen.get(root)?.wasHead === true || seen.isAncestor(event, head);
    }
    if (this.awaitsPayload && event.hasPayload) return false;
    this.head = { ...head, announcedOn: generation };
    return true;
  }

  /** An event names no parent, so only its block's header shows whether one was skipped. */
  private async linkAncestors(event: BlockEvent, origin: EventOrigin): Promise<Gap | null> {
    const { chain, clock } = this.deps;
    const { seen, wantsBlocks } = this;
    if (seen.get(event.root)?.isLinked) return null;
    const isNext = event.slot <= seen.top + 1 && !(wantsBlocks && this.hasGap);
    if (isNext && (!wantsBlocks || origin.isBacklogged())) return this.assumeLinked(event);

    const request = chain.header(event.root);
    const header = await (isNext || !wantsBlocks ? within(clock, CONFIRM_MS, request) : request);
    if (!header) return wantsBlocks ? null : this.assumeLinked(event);
    const gap = header.kind === 'found' ? await this.link(header.value, 'exclusive') : header;
    // Nodes announce the blocks of every fork, so only the head can show that the chain is broken.
    if (gap?.kind === 'broken') return event.topic !== 'block' ? gap : this.catchUp();
    if (!gap || !wantsBlocks) return this.assumeLinked(event);
    // A node may announce a block before it serves the header.
    if (header.kind === 'missing' && origin.isOpen()) {
      return isNext ? this.assumeLinked(event) : this.linkToHead(event);
    }
    return isNext && header.kind !== 'found' ? null : gap;
  }

  /** Assumes that clients lack no block before this event's. */
  private assumeLinked(event: BlockEvent): null {
    const seen = this.seen.note(event);
    // If a head comes ahead of its `block` event, that event must still be sent.
    seen.isLinked ||= event.topic === 'block' || !this.wantsBlocks || seen.isSent;
    return null;
  }

  /** For a block without a header: the node's head shows what came before it. */
  private async linkToHead({ slot }: BlockEvent): Promise<Gap | null> {
    const head = await this.deps.chain.head();
    if (head.kind !== 'found') return head;
    return head.value.slot < slot ? this.link(head.value, 'inclusive') : null;
  }

  private async link(last: BlockHeader, how: 'inclusive' | 'exclusive'): Promise<Gap | null> {
    const { chain, limits, send, backfilled } = this.deps;
    this.confirmed = Math.max(this.confirmed, last.slot);
    const excluded = how === 'exclusive' ? last : null;
    const maxMissed = limits().maxBackfillBlocks + (excluded ? 1 : 0);
    const blocks = await this.seen.unlinked(chain, last, maxMissed);
    if (blocks.kind !== 'found') return blocks;
    for (const block of blocks.value) {
      const seen = this.seen.note(block);
      if (block === excluded) continue;
      seen.isLinked = true;
      if (seen.isSent || !this.wantsBlocks) continue;
      seen.isSent = true;
      send(rebuildBlock(block), true);
      backfilled(1);
    }
    return null;
  }

  /** A node on an ancestor of the clients' head is only behind. */
  private lacksHead(block: BlockRef): boolean {
    const { seen } = this;
    return this.wantsHeads && block.root !== seen.start.root && !seen.isAncestor(block, this.head);
  }

  private moveHead(block: BlockRef, announcedOn: number | null, hasPayload: boolean): void {
    this.awaitsPayload = !hasPayload;
    this.head = { slot: block.slot, root: block.root, announcedOn };
    this.seen.note(block).wasHead = true;
  }

  /** The chain has started over only if the whole layer fell back. One node may just be behind. */
  private isReset(slot: number, root: string | null): boolean {
    if (!this.hasFallen(slot) || (slot > 0 && this.seen.get(root ?? '')?.isLinked)) return false;
    return this.hasFallen(this.deps.layerHead() ?? Infinity);
  }

  private hasFallen(slot: number): boolean {
    const depth = Math.min(RESET_SLOTS, this.confirmed / 2);
    return this.confirmed - slot > Math.max(depth, this.deps.limits().maxClLagSlots);
  }
}

export interface FinalityPosition {
  readonly startEpoch: number;
  readonly sentEpoch: number;
}

/** Where a stream's `finalized_checkpoint` events stand. They are compared by epoch. */
export class FinalityCursor {
  constructor(
    private readonly chain: Chain,
    /** Finalized before the stream began. */
    private readonly startEpoch: number,
    private readonly send: (event: Buffer, isRebuilt: boolean) => void,
    private sentEpoch = -1,
  ) {}

  position(): FinalityPosition {
    return { startEpoch: this.startEpoch, sentEpoch: this.sentEpoch };
  }

  async accept(epoch: number, bytes: Buffer, generation: number): Promise<void> {
    if (epoch <= this.sentEpoch || (generation > 0 && epoch <= this.startEpoch)) return;
    // A wrong, far higher epoch would hide every real checkpoint below it, so a jump is verified.
    if (epoch > this.latestEpoch + 1) {
      const got = await this.chain.finalized();
      if (got.kind === 'found' && got.value.epoch < epoch) return;
    }
    this.sentEpoch = epoch;
    this.send(bytes, false);
  }

  /** Sends the latest checkpoint, if clients have not had it. */
  async catchUp(): Promise<Gap | null> {
    const got = await this.chain.finalized();
    // Nothing shows a gap yet, and the next head causes another check.
    if (got.kind !== 'found') return null;
    if (got.value.epoch <= this.latestEpoch) return null;
    const block = await this.chain.header(got.value.root);
    if (block.kind !== 'found') return block;
    this.sentEpoch = got.value.epoch;
    this.send(rebuildFinalized(got.value, block.value), true);
    return null;
  }

  private get latestEpoch(): number {
    return Math.max(this.sentEpoch, this.startEpoch);
  }
}

const MAX_BLOCKS = 2048;
/** A chain that shares none of this many slots with the one followed so far is another chain. */
const DEEPEST_FORK_SLOTS = 16;

export interface Seen {
  readonly slot: number;
  parentRoot: string | null;
  /** No block between the stream's start and this one is still to be sent. */
  isLinked: boolean;
  /** Its `block` event has gone out. */
  isSent: boolean;
  wasHead: boolean;
}

export interface BlockRef {
  readonly slot: number;
  readonly root: string;
}

export interface Start extends BlockRef {
  readonly parentRoot: string | null;
}

/** The recent blocks that a stream has come across, on any fork. */
export class SeenBlocks {
  /** Older blocks are from before the stream began, or forgotten. */
  floor: number;
  /** The highest slot among them. */
  top: number;
  private readonly blocks = new Map<string, Seen>();

  constructor(readonly start: Start) {
    this.floor = this.top = start.slot;
    Object.assign(this.note(start), { isLinked: true, wasHead: true });
  }

  position(): Pick<ChainPosition, 'start' | 'floor' | 'blocks'> {
    const { slot, root, parentRoot } = this.start;
    const blocks = [...this.blocks].map(([key, seen]) => [key, { ...seen }] as const);
    return { start: { slot, root, parentRoot }, floor: this.floor, blocks };
  }

  restore({ floor, blocks }: ChainPosition): void {
    this.blocks.clear();
    this.floor = floor;
    for (const [root, seen] of blocks) Object.assign(this.note({ root, slot: seen.slot }), seen);
  }

  get(root: string): Seen | undefined {
    return this.blocks.get(root);
  }

  note({ root, slot, parentRoot }: BlockRef & Partial<Start>): Seen {
    const seen = this.blocks.get(root) ?? {
      slot,
      parentRoot: null,
      isLinked: false,
      isSent: false,
      wasHead: false,
    };
    seen.parentRoot = parentRoot ?? seen.parentRoot;
    this.blocks.set(root, seen);
    this.top = Math.max(this.top, slot);
    const [oldest] = this.blocks.size > MAX_BLOCKS ? this.blocks : [];
    if (oldest) {
      this.blocks.delete(oldest[0]);
      if (oldest[1].isLinked) this.floor = Math.max(this.floor, oldest[1].slot);
    }
    return seen;
  }

  /** Where a parent is not known, any lower block is taken for an ancestor: lag is the usual case. */
  isAncestor(older: BlockRef, of: BlockRef): boolean {
    let root = of.root;
    for (let above = Infinity; root !== older.root;) {
      const block = this.blocks.get(root);
      if (block && (block.slot <= older.slot || block.slot >= above)) return false;
      if (!block?.parentRoot) return true;
      above = block.slot;
      root = block.parentRoot;
    }
    return true;
  }

  /** The block and those of its ancestors that are not linked yet, oldest first. */
  async unlinked(
    chain: Chain,
    last: BlockHeader,
    maxMissed: number,
  ): Promise<OrGap<BlockHeader[]>> {
    const blocks: BlockHeader[] = [];
    let missed = 0;
    for (let block = last; !this.isLinked(block.root);) {
      const joins = this.isLinked(block.parentRoot);
      if (!joins && (block.slot < this.floor || block.slot === 0)) {
        const isDeep = last.slot >= this.floor && this.top - this.floor >= DEEPEST_FORK_SLOTS;
        if (!isDeep) break;
        const reason = `the chain at slot ${last.slot} shares no block with the one followed so far`;
        return { kind: 'broken', cause: 'chain_reset', reason };
      }
      blocks.push(block);
      if (!this.blocks.get(block.root)?.isSent && ++missed > maxMissed) {
        const reason = 'more blocks were missed than max_backfill_blocks allows';
        return { kind: 'broken', cause: 'gap_too_wide', reason };
      }
      if (joins) break;
      const parent = await parentOf(chain, block);
      if (parent.kind !== 'found') return parent;
      block = parent.value;
    }
    return { kind: 'found', value: blocks.reverse() };
  }

  private isLinked(root: string): boolean {
    return root === this.start.parentRoot || (this.blocks.get(root)?.isLinked ?? false);
  }
}
