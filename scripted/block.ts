export interface Log {
  readonly address: string;
  readonly topics: readonly string[];
  readonly data: string;
}

/** One block of the tree. It serves as a beacon block too: `hash` is then its root. */
export interface Block {
  readonly hash: string;
  readonly parent: Block | null;
  readonly number: number;
  /** Runs ahead of `number` by the empty slots below it. */
  readonly slot: number;
  /** Seconds. */
  readonly timestamp: number;
  readonly stateRoot: string;
  readonly logs: readonly Log[];
}

/** The highest block of `tip`'s branch, itself included, whose `key` is at most `limit`. */
export function ancestor(tip: Block, key: 'number' | 'slot', limit: number): Block {
  let block = tip;
  while (block[key] > limit && block.parent) block = block.parent;
  return block;
}

/** The blocks of `tip`'s branch from `from` to `to`, oldest first. */
export function branchOf(tip: Block, from = 0, to = tip.number): Block[] {
  const blocks: Block[] = [];
  for (let block: Block | null = tip; block && block.number >= from; block = block.parent) {
    if (block.number <= to) blocks.push(block);
  }
  return blocks.reverse();
}

/** What leaves and what joins the chain when its head moves, both oldest first. */
export function route(from: Block, to: Block): { removed: Block[]; added: Block[] } {
  const removed: Block[] = [];
  const added: Block[] = [];
  let old: Block | null = from;
  let next: Block | null = to;
  while (old !== next) {
    if (old && (!next || old.number >= next.number)) {
      removed.push(old);
      old = old.parent;
    } else if (next) {
      added.push(next);
      next = next.parent;
    }
  }
  return { removed: removed.reverse(), added: added.reverse() };
}
