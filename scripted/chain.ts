import { ancestor, branchOf, type Block, type Log } from './block.js';
import { addressOf, hashOf } from './hex.js';
import { logsOf, type LogCriteria, type RpcLog } from './logs-of.js';

export const TOKEN = addressOf('token');
export const MARKET = addressOf('market');
export const TRANSFER = hashOf('transfer');
export const SWAP = hashOf('swap');

export interface ChainOptions {
  /** The chain id; the genesis validators root follows from it. */
  readonly id?: number;
  /** Blocks that exist from the start. */
  readonly height?: number;
  /** Tells apart two chains of one id, such as a devnet before and after a reset. */
  readonly seed?: string;
  /** Milliseconds. */
  readonly now?: () => number;
}

/** A tree of blocks with one canonical head: the truth that tests compare against. */
export class Chain {
  readonly id: number;
  readonly genesis: Block;
  readonly secondsPerSlot = 12;
  slotsPerEpoch = 32;
  /** Seconds. It puts the initial head at the present. */
  genesisTime: number;
  /** The logs of a new block. `serial` is unique in the tree, so forks differ in their logs. */
  logsFor: (serial: number) => readonly Log[] = (serial) => [
    { address: TOKEN, topics: [TRANSFER, hashOf(`from ${serial % 3}`)], data: hashOf(`${serial}`) },
    { address: MARKET, topics: [SWAP], data: hashOf(`swap ${serial}`) },
  ];

  readonly #seed: string;
  readonly #now: () => number;
  readonly #blocks = new Map<string, Block>();
  readonly #listeners = new Set<() => void>();
  #head: Block;
  #emptySlots = 0;

  constructor({ id = 1, height = 0, seed = '', now = Date.now }: ChainOptions = {}) {
    this.id = id;
    this.#seed = `${id} ${seed}`;
    this.#now = now;
    this.genesisTime = Math.floor(now() / 1000) - height * this.secondsPerSlot;
    this.genesis = this.#head = this.#add(null, []);
    this.mine(height);
  }

  get head(): Block {
    return this.#head;
  }

  /** Any block of the tree, canonical or not. */
  byHash(hash: string): Block | undefined {
    return this.#blocks.get(hash.toLowerCase());
  }

  /** The canonical block of that number. */
  at(number: number): Block {
    if (number < 0 || number > this.#head.number) throw new Error(`no block ${number} yet`);
    return ancestor(this.#head, 'number', number);
  }

  /** The reference for `eth_getLogs` on the canonical chain. */
  getLogs(criteria: LogCriteria = {}, from = 0, to = this.#head.number): RpcLog[] {
    return branchOf(this.#head, from, to).flatMap((block) => logsOf(block, criteria));
  }

  /** Adds blocks one by one, so that followers announce each. */
  mine(count = 1, logs?: readonly Log[]): Block {
    for (let i = 0; i < count; i++) this.setHead(this.grow(this.#head, 1, logs));
    return this.#head;
  }

  /** Builds on any block without moving the head, and returns the branch's tip. */
  grow(parent: Block, length = 1, logs?: readonly Log[]): Block {
    let tip = parent;
    for (let i = 0; i < length; i++) tip = this.#add(tip, logs ?? this.logsFor(this.#blocks.size));
    return tip;
  }

  /** Replaces the top `depth` blocks with `length` others, in one step. */
  reorg(depth: number, length = depth): Block {
    this.setHead(this.grow(this.at(this.#head.number - depth), length));
    return this.#head;
  }

  /** Leaves slots empty before the next block. */
  skipSlots(count: number): void {
    this.#emptySlots += count;
  }

  setHead(block: Block): void {
    this.#head = block;
    for (const listener of [...this.#listeners]) listener();
  }

  onHead(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  #add(parent: Block | null, logs: readonly Log[]): Block {
    const hash = hashOf(`block ${this.#seed} ${this.#blocks.size}`);
    const block: Block = {
      hash,
      parent,
      number: parent ? parent.number + 1 : 0,
      slot: parent ? parent.slot + 1 + this.#emptySlots : 0,
      timestamp: Math.floor(this.#now() / 1000),
      stateRoot: hashOf(`state ${hash}`),
      logs,
    };
    this.#emptySlots = 0;
    this.#blocks.set(hash, block);
    return block;
  }
}
