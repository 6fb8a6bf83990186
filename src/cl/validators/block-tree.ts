// The recent blocks that any node has had as its head, and how they descend from each other. From
// that follows which head the nodes agree on. A node supports a block if its head is that block or
// a descendant, and opposes it if its head is on another branch. A node that is merely behind does
// neither, so one node is enough to make a new block the agreed head.

import type { Node } from '../../pool/pool.js';

const MAX_BLOCKS = 512;

export interface TreeBlock {
  readonly root: string;
  readonly slot: number;
  /** Null until a node has given its header. */
  parentRoot: string | null;
}

/** The root of each node's head. The active node comes first, and null is a head that is unknown. */
export type Views = ReadonlyMap<Node, string | null>;

export class BlockTree {
  private readonly blocks = new Map<string, TreeBlock>();

  get(root: string | null | undefined): TreeBlock | undefined {
    return this.blocks.get(root ?? '');
  }

  add(root: string, slot: number, parentRoot: string | null = null): TreeBlock {
    const block = this.blocks.get(root) ?? { root, slot, parentRoot };
    block.parentRoot ??= parentRoot;
    // A stalled node's head is added again by each probe, and must not be the first to go.
    this.blocks.delete(root);
    this.blocks.set(root, block);
    if (this.blocks.size > MAX_BLOCKS) this.blocks.delete(this.blocks.keys().next().value ?? '');
    return block;
  }

  clear(): void {
    this.blocks.clear();
  }

  /** Whether one block is the other or descends from it. Null if a block between them is unknown. */
  shareBranch(one: TreeBlock, other: TreeBlock): boolean | null {
    const [low, high] = one.slot < other.slot ? [one, other] : [other, one];
    let block = high;
    while (block.slot > low.slot) {
      const parent = this.get(block.parentRoot);
      if (!parent || parent.slot >= block.slot) return null;
      block = parent;
    }
    return block.root === low.root;
  }

  /** More nodes support the block than oppose it. In a tie, the active node must not oppose it. */
  isAgreed(block: TreeBlock, views: Views): boolean {
    const votes = [...views.values()].map((root): number => {
      const head = this.get(root);
      const isShared = head ? this.shareBranch(head, block) : null;
      if (isShared === false) return -1;
      return head && isShared && head.slot >= block.slot ? 1 : 0;
    });
    const lead = votes.reduce((sum, vote) => sum + vote, 0);
    return lead > 0 || (lead === 0 && votes[0] !== -1);
  }

  /** The newest of the nodes' heads that is agreed. Of two at one slot, the earlier node's. */
  agreedHead(views: Views): TreeBlock | undefined {
    return [...views.values()]
      .flatMap((root) => this.get(root) ?? [])
      .sort((a, b) => b.slot - a.slot)
      .find((block) => this.isAgreed(block, views));
  }
}
