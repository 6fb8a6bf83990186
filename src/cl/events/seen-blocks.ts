import type { BlockHeader, Chain } from './chain-reader.js';
import type { OrGap } from './gap.js';
import { parentOf } from './parent-of.js';

const MAX_BLOCKS = 2048;
/** A chain that shares none of this many slots with the one followed so far is another chain. */
const DEEPEST_FORK_SLOTS = 16;

export interface Seen {
  readonly slot: number;
  parentRoot: string | null;
  /** No block between the stream's start and this one is owed to the clients. */
  isLinked: boolean;
  /** Its `block` event has gone out. */
  isSent: boolean;
  wasHead: boolean;
}

export interface Place {
  readonly slot: number;
  readonly root: string;
}

export interface Start extends Place {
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

  get(root: string): Seen | undefined {
    return this.blocks.get(root);
  }

  note({ root, slot, parentRoot }: Place & Partial<Start>): Seen {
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

  /** Where a parent is not known, an earlier head is taken for an ancestor. */
  isAncestor(older: Place, of: Place): boolean {
    let root = of.root;
    for (let above = Infinity; root !== older.root;) {
      const block = this.blocks.get(root);
      if (block && (block.slot <= older.slot || block.slot >= above)) return false;
      if (!block?.parentRoot) return this.blocks.get(older.root)?.wasHead ?? false;
      above = block.slot;
      root = block.parentRoot;
    }
    return true;
  }

  /** The block and those of its ancestors that are not linked yet, oldest first. */
  async unlinked(chain: Chain, last: BlockHeader, maxOwed: number): Promise<OrGap<BlockHeader[]>> {
    const blocks: BlockHeader[] = [];
    let owed = 0;
    for (let block = last; !this.isLinked(block.root);) {
      const joins = this.isLinked(block.parentRoot);
      if (!joins && (block.slot < this.floor || block.slot === 0)) {
        const isDeep = last.slot >= this.floor && this.top - this.floor >= DEEPEST_FORK_SLOTS;
        if (!isDeep) break;
        const reason = `the chain at slot ${last.slot} shares no block with the one followed so far`;
        return { kind: 'broken', cause: 'chain_reset', reason };
      }
      blocks.push(block);
      if (!this.blocks.get(block.root)?.isSent && ++owed > maxOwed) {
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
