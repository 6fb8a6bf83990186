import type { Clock } from '../../lib/clock.js';
import type { BlockEvent } from './chain-event.js';
import type { BlockHeader, Chain } from './chain-reader.js';
import type { Gap } from './gap.js';
import { rebuildBlock, rebuildHead } from './rebuild.js';
import { SeenBlocks, type Place, type Start } from './seen-blocks.js';
import { within } from './within.js';

/** How long an event that looks like the next one waits for its header to confirm that. */
const CONFIRM_MS = 200;
/** A healthy node this far below what was seen, or at half of it, has started over. */
const RESET_SLOTS = 32;

export interface CursorParts {
  readonly chain: Chain;
  readonly clock: Clock;
  readonly topics: readonly string[];
  readonly limits: () => { readonly maxBackfillBlocks: number; readonly maxClLagSlots: number };
  readonly slotsPerEpoch: () => Promise<number | null>;
  /** The highest head among the nodes that answer; null while the active one is in doubt. */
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
  readonly isHurried: () => boolean;
}

/**
 * Where a stream's `block` and `head` events stand on the chain. It lets through what is new, and
 * rebuilds what is missing. One call at a time.
 */
export class ChainCursor {
  private readonly seen: SeenBlocks;
  private readonly wantsBlocks: boolean;
  private readonly wantsHeads: boolean;
  /** The clients' head. `saidOn` is the connection that has told of it; null if none has. */
  private head: Place & { readonly saidOn: number | null };
  private liveHead: BlockEvent | null = null;
  /** The highest slot that a node's header has confirmed. */
  private confirmed: number;

  constructor(
    private readonly parts: CursorParts,
    start: Start,
  ) {
    this.seen = new SeenBlocks(start);
    this.wantsBlocks = parts.topics.includes('block');
    this.wantsHeads = parts.topics.includes('head');
    this.head = { slot: start.slot, root: start.root, saidOn: 0 };
    this.confirmed = start.slot;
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
    const got = await this.parts.chain.head();
    if (got.kind !== 'found') return { kind: 'failed', reason: got.reason };
    const head = got.value;
    if (this.isReset(head.slot, head.root)) {
      const reason = `the chain went back from slot ${this.confirmed} to ${head.slot}`;
      return { kind: 'broken', cause: 'chain_reset', reason };
    }
    if (!this.wantsBlocks && !this.wantsHeads) return null;
    const gap = await this.link(head, 'with it');
    // A head that is still unknown is from before the stream began.
    if (gap || !this.seen.get(head.root) || !this.lacksHead(head)) return gap;

    const slotsPerEpoch = await this.parts.slotsPerEpoch();
    if (slotsPerEpoch === null) return { kind: 'failed', reason: 'no node tells its epoch length' };
    const event = await rebuildHead(this.parts.chain, head, slotsPerEpoch, this.liveHead);
    if (event.kind !== 'found') return event;
    this.moveHead(head, null);
    this.parts.send(event.value, true);
    return null;
  }

  /** An event behind a gap is dropped: catching up rebuilds it, if it is canonical. */
  async accept(event: BlockEvent, origin: EventOrigin): Promise<Gap | null> {
    if (this.isReset(event.slot, event.root) && !origin.isHurried()) {
      const gap = await this.catchUp();
      if (gap?.kind === 'broken') return gap;
    }
    if (this.isOld(event, origin)) return null;
    const gap = await this.linkAncestors(event, origin);
    if (gap) return gap;
    if (this.isOld(event, origin)) return null;
    if (event.topic === 'head') {
      this.moveHead(event, origin.generation);
      this.liveHead = event;
    } else {
      this.seen.note(event).isSent = true;
    }
    this.parts.send(event.bytes, false);
    return null;
  }

  private isOld(event: BlockEvent, { generation }: EventOrigin): boolean {
    const { seen, head } = this;
    const { slot, root } = event;
    // A later node may still be on its way to where the stream began.
    const predates = generation > 0 && (slot < seen.floor || root === seen.start.root);
    if (event.topic === 'block') return predates || seen.get(root)?.isSent === true;
    // A connection that is level with the clients is believed, also when it goes back.
    if (head.saidOn === generation) return false;
    if (root !== head.root) {
      return predates || seen.get(root)?.wasHead === true || seen.isAncestor(event, head);
    }
    this.head = { ...head, saidOn: generation };
    return true;
  }

  /** An event names no parent, so only its block's header shows whether one was skipped. */
  private async linkAncestors(event: BlockEvent, origin: EventOrigin): Promise<Gap | null> {
    const { chain, clock } = this.parts;
    const { seen, wantsBlocks } = this;
    if (seen.get(event.root)?.isLinked) return null;
    const isNext = event.slot <= seen.top + 1;
    if (isNext && (!wantsBlocks || origin.isHurried())) return this.settleFor(event);

    const asking = chain.header(event.root);
    const header = await (isNext || !wantsBlocks ? within(clock, CONFIRM_MS, asking) : asking);
    if (!header) return wantsBlocks ? null : this.settleFor(event);
    const gap = header.kind === 'found' ? await this.link(header.value, 'without it') : header;
    // Nodes announce the blocks of every fork, so only the head can show that the chain is broken.
    if (gap?.kind === 'broken') return event.topic === 'head' ? gap : this.catchUp();
    if (!gap || !wantsBlocks) return this.settleFor(event);
    // A node may announce a block before it serves the header.
    if (header.kind === 'missing' && origin.isOpen()) {
      return isNext ? this.settleFor(event) : this.linkToHead(event);
    }
    return isNext && header.kind !== 'found' ? null : gap;
  }

  /** Takes it that nothing before this event's block is owed. */
  private settleFor(event: BlockEvent): null {
    const { head } = this;
    const seen = this.seen.note(event);
    if (event.topic === 'head' && event.slot === head.slot + 1) seen.parentRoot ??= head.root;
    // A head that comes ahead of its `block` event leaves that one owed.
    seen.isLinked ||= event.topic === 'block' || !this.wantsBlocks || seen.isSent;
    return null;
  }

  /** For a block without a header: the node's head shows what came before it. */
  private async linkToHead({ slot }: BlockEvent): Promise<Gap | null> {
    const head = await this.parts.chain.head();
    if (head.kind !== 'found') return head;
    return head.value.slot < slot ? this.link(head.value, 'with it') : null;
  }

  private async link(last: BlockHeader, how: 'with it' | 'without it'): Promise<Gap | null> {
    const { chain, limits, send, backfilled } = this.parts;
    this.confirmed = Math.max(this.confirmed, last.slot);
    const spared = how === 'without it' ? last : null;
    const maxOwed = limits().maxBackfillBlocks + (spared ? 1 : 0);
    const blocks = await this.seen.unlinked(chain, last, maxOwed);
    if (blocks.kind !== 'found') return blocks;
    for (const block of blocks.value) {
      const seen = this.seen.note(block);
      if (block === spared) continue;
      seen.isLinked = true;
      if (seen.isSent || !this.wantsBlocks) continue;
      seen.isSent = true;
      send(rebuildBlock(block), true);
      backfilled(1);
    }
    return null;
  }

  /** A node on an ancestor of the clients' head is behind, and has no news. */
  private lacksHead(block: Place): boolean {
    const { seen } = this;
    return this.wantsHeads && block.root !== seen.start.root && !seen.isAncestor(block, this.head);
  }

  private moveHead(block: Place, saidOn: number | null): void {
    this.head = { slot: block.slot, root: block.root, saidOn };
    this.seen.note(block).wasHead = true;
  }

  /** One node that goes back, or is on a block of this chain, is merely behind. */
  private isReset(slot: number, root: string | null): boolean {
    if (!this.hasFallen(slot) || (slot > 0 && this.seen.get(root ?? '')?.isLinked)) return false;
    return this.hasFallen(this.parts.layerHead() ?? Infinity);
  }

  private hasFallen(slot: number): boolean {
    const depth = Math.min(RESET_SLOTS, this.confirmed / 2);
    return this.confirmed - slot > Math.max(depth, this.parts.limits().maxClLagSlots);
  }
}
