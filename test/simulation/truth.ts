import type { Clock } from '../../src/lib/clock.js';
import { ancestor, Chain, type Block, ChainView } from '../kit/chain.js';

const START_HEIGHT = 16;

export function descendsFrom(block: Block, elder: Block): boolean {
  return ancestor(block, 'number', elder.number) === elder;
}

export function label({ number, hash }: Block): string {
  return `${number}/${hash.slice(2, 6)}`;
}

/** The chain, and what the nodes really did with it: what the clients' streams are held against. */
export class Truth {
  readonly chain: Chain;
  /** Every node has had the blocks up to this height all along. */
  settledHeight = START_HEIGHT;
  /** No block of any fork is higher. */
  peak = START_HEIGHT;
  /** The same in slots, which on an execution chain are its heights. */
  peakSlot = START_HEIGHT;
  /** The proxy asked for a block of a fork, and a node did not have it. */
  isForkLost = false;
  private readonly firstHead: Block;
  private readonly order = new Map<Block, number>();
  private readonly takenBack = new Set<Block>();
  private readonly orphaned = new Set<Block>();
  private readonly times = new Map<Block, number>();

  constructor(
    private readonly clock: Clock,
    private readonly hasEmptySlots: boolean,
  ) {
    this.chain = new Chain({ height: START_HEIGHT, now: () => clock.wall() });
    this.chain.slotsPerEpoch = 4;
    this.firstHead = this.chain.head;
    new ChainView(this.chain).onMove(({ removed }) => {
      for (const block of removed) this.orphaned.add(block);
    });
  }

  /** Blocks made so far. */
  get made(): number {
    return this.order.size;
  }

  get hasForks(): boolean {
    return this.chain.head.number !== START_HEIGHT + this.made;
  }

  /** No fork was made so far, and no node has gone back. */
  get isLinear(): boolean {
    return this.takenBack.size === 0 && !this.hasForks;
  }

  madeAt(block: Block): number {
    return this.times.get(block) ?? 0;
  }

  isCanonical(block: Block): boolean {
    return descendsFrom(this.chain.head, block);
  }

  /** It was on the canonical chain, and then was not. */
  wasOrphaned(block: Block): boolean {
    return this.orphaned.has(block);
  }

  grow(parent: Block, length: number): Block {
    let tip = parent;
    for (let i = 0; i < length; i++) {
      if (this.hasEmptySlots && this.order.size % 7 === 5) this.chain.skipSlots(1);
      // Blocks without logs are the ones that a cursor is most likely to lose count of.
      tip = this.chain.grow(tip, 1, this.order.size % 5 === 3 ? [] : undefined);
      this.order.set(tip, this.order.size);
      this.times.set(tip, this.clock.now());
    }
    this.peak = Math.max(this.peak, tip.number);
    this.peakSlot = Math.max(this.peakSlot, tip.slot);
    return tip;
  }

  observe(view: ChainView): void {
    view.onMove(({ removed }) => {
      for (const block of removed) {
        this.takenBack.add(block);
        this.settledHeight = Math.min(this.settledHeight, block.number - 1);
      }
    });
  }

  noteDenied(hash: string): void {
    const block = this.chain.byHash(hash);
    this.isForkLost ||= block !== undefined && this.hasRival(block);
  }

  /** Whether the block came into being after `made` had this value. */
  isNewerThan(block: Block, made: number): boolean {
    return (this.order.get(block) ?? -1) >= made;
  }

  /** Some node had it on its chain, and then did not. */
  wasTakenBack(block: Block): boolean {
    return this.takenBack.has(block);
  }

  /** Whether two branches part more than this many blocks below the tip of one. */
  hasForkDeeperThan(depth: number): boolean {
    const blocks = [...this.order.keys()];
    return blocks.some((tip) => this.hasRival(ancestor(tip, 'number', tip.number - depth)));
  }

  /** Whether a block above this height is off the canonical chain, or was given up by a node. */
  hasLostBlockAbove(height: number): boolean {
    const isLost = (block: Block): boolean => this.wasTakenBack(block) || !this.isCanonical(block);
    const blocks = [this.firstHead, ...this.order.keys()];
    return blocks.some((block) => block.number > height && isLost(block));
  }

  /** There is a fork without it. */
  hasRival(block: Block): boolean {
    const tips = [this.firstHead, ...this.order.keys()];
    return tips.some((b) => !descendsFrom(b, block) && !descendsFrom(block, b));
  }
}
