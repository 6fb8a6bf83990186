import { ancestor, route, type Block } from './block.js';
import type { Chain } from './chain.js';

export type MoveListener = (move: { removed: Block[]; added: Block[] }) => void;

/** What one node has seen of a chain. It knows only blocks that were once on its own branch. */
export class ChainView {
  #chain: Chain;
  #head: Block;
  /** Null while the view stays where it is. */
  #lag: number | null = 0;
  #leave: () => void;
  readonly #seen = new Set<string>();
  readonly #listeners = new Set<MoveListener>();

  constructor(chain: Chain) {
    this.#chain = chain;
    this.#head = chain.genesis;
    this.#seen.add(chain.genesis.hash);
    this.#leave = chain.onHead(() => this.#track());
    this.#track();
  }

  get chain(): Chain {
    return this.#chain;
  }

  get head(): Block {
    return this.#head;
  }

  /** Jumps to the canonical head and keeps up with it. */
  follow(): void {
    this.lag(0);
  }

  /** Keeps that many blocks behind the canonical head. */
  lag(blocks: number): void {
    this.#lag = blocks;
    this.#track();
  }

  /** Stops following: here, or at any block of the tree, such as a fork's tip or the genesis. */
  stay(block = this.#head): void {
    this.#lag = null;
    this.#moveTo(block);
  }

  /** Follows another chain, with nothing left of this one. */
  join(chain: Chain): void {
    this.#leave();
    this.#seen.clear();
    this.#chain = chain;
    this.#leave = chain.onHead(() => this.#track());
    this.follow();
    this.forgetOthers();
  }

  /** As if it had never seen a block that is off its branch or above its head. */
  forgetOthers(): void {
    this.#seen.clear();
    for (let block: Block | null = this.#head; block; block = block.parent) {
      this.#seen.add(block.hash);
    }
  }

  byHash(hash: string): Block | undefined {
    return this.#seen.has(hash.toLowerCase()) ? this.#chain.byHash(hash) : undefined;
  }

  /** The block of its own branch with exactly that number or slot. */
  find(key: 'number' | 'slot', value: number): Block | undefined {
    const block = ancestor(this.#head, key, value);
    return block[key] === value ? block : undefined;
  }

  onMove(listener: MoveListener): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  #track(): void {
    if (this.#lag === null) return;
    const { head } = this.#chain;
    this.#moveTo(ancestor(head, 'number', head.number - this.#lag));
  }

  #moveTo(block: Block): void {
    if (block === this.#head) return;
    const move = route(this.#head, block);
    this.#head = block;
    for (const added of move.added) this.#seen.add(added.hash);
    for (const listener of [...this.#listeners]) listener(move);
  }
}
