// Where a stream's `chain_reorg` events stand. A node announces its own reorgs, but for clients a
// switch onto a node of another fork is a reorg too, and no node says so. The cursor follows the
// clients' head, and writes the event when the active node's head is on another branch.

import { within } from '../../lib/clock.js';
import { CONFIRM_MS, type CursorDeps } from './cursors.js';
import { parentOf, rebuildReorg, type BlockHeader, type Gap, type OrGap } from './rebuild.js';
import type { ReorgEvent } from './sse.js';

/** Following the head is no backfill, so it works where backfill is off too. */
const MIN_STEPS = 64;

/** The way from one head to another. */
interface Route {
  /** The slot of the last block that they share. */
  readonly forkSlot: number;
  /** The roots above that block on the new branch. None if the new head is only behind. */
  readonly added: readonly string[];
}

export interface ReorgPosition {
  readonly head: string;
  readonly announced: readonly string[];
}

export class ReorgCursor {
  constructor(
    private readonly deps: CursorDeps,
    /** The root of the clients' head. */
    private head: string,
    /** The new branch of the last reorg that was sent. A node's event that leads there is a repeat. */
    private announced: readonly string[] = [],
  ) {}

  position(): ReorgPosition {
    return { head: this.head, announced: this.announced };
  }

  lacks(_slot: number, root: string | null): boolean {
    return root !== this.head;
  }

  accept({ root, bytes }: ReorgEvent): void {
    if (this.announced.includes(root)) return;
    this.announced = [root];
    this.head = root;
    this.deps.send(bytes, false);
    // The reader keeps the header, which may be gone with its node when it is needed.
    void this.deps.chain.header(root);
  }

  /** Clients were sent this head. If it is on another branch, the node's own event may follow. */
  async extend(root: string): Promise<void> {
    const { chain, clock } = this.deps;
    const header = await within(clock, CONFIRM_MS, chain.header(root));
    if (header?.kind === 'found' && header.value.parentRoot === this.head) this.head = root;
  }

  /** Moves to the node's head, with an event if that leaves the clients' branch. */
  async catchUp(): Promise<Gap | null> {
    const { chain, send, slotsPerEpoch } = this.deps;
    const [old, next] = await Promise.all([chain.header(this.head), chain.head()]);
    if (next.kind !== 'found') return { ...next, kind: 'failed' };
    if (old.kind === 'failed') return old;
    // Without its header nothing can be said about the old head.
    if (old.kind === 'found') {
      const route = await this.route(old.value, next.value);
      if (route.kind !== 'found') return route;
      const { forkSlot, added } = route.value;
      if (added.length === 0) return null;
      if (forkSlot < old.value.slot) {
        const slots = await slotsPerEpoch();
        if (slots === null) return { kind: 'failed', reason: 'no node tells its epoch length' };
        this.announced = added;
        send(rebuildReorg(old.value, next.value, forkSlot, slots), true);
      }
    }
    this.head = next.value.root;
    return null;
  }

  private async route(old: BlockHeader, next: BlockHeader): Promise<OrGap<Route>> {
    const { chain, limits } = this.deps;
    const added: string[] = [];
    for (let steps = 0; old.root !== next.root; steps++) {
      if (old.slot === 0 && next.slot === 0) {
        return { kind: 'broken', cause: 'chain_reset', reason: 'the chain has another genesis' };
      }
      if (steps > Math.max(limits().maxBackfillBlocks, MIN_STEPS)) {
        const reason = 'more blocks were missed than max_backfill_blocks allows';
        return { kind: 'broken', cause: 'gap_too_wide', reason };
      }
      const isOldSide = old.slot > next.slot;
      if (!isOldSide) added.push(next.root);
      const parent = await parentOf(chain, isOldSide ? old : next);
      // Orphans from before the stream began may be known to no node. The depth is then a lower
      // bound, and a head below them shows nothing until it has grown.
      if (isOldSide && parent.kind === 'missing') {
        return { kind: 'found', value: { forkSlot: next.slot, added } };
      }
      if (parent.kind !== 'found') return parent;
      if (isOldSide) old = parent.value;
      else next = parent.value;
    }
    return { kind: 'found', value: { forkSlot: old.slot, added } };
  }
}
