// The chain model: a tree of blocks with their logs, one canonical head, and each node's view of
// it. Tests move the head, and compare what clients were given with this truth.

import { createHash } from 'node:crypto';

export const ZERO_HASH = `0x${'0'.repeat(64)}`;

export const quantity = (value: number): string => `0x${value.toString(16)}`;

const MAX_MEMOIZED = 16_384;

/** For pure functions that each history of the simulation calls with the same texts. */
export function memoize<T>(compute: (key: string) => T): (key: string) => T {
  const known = new Map<string, T>();
  return (key) => {
    let value = known.get(key);
    if (value !== undefined) return value;
    if (known.size === MAX_MEMOIZED) known.clear();
    known.set(key, (value = compute(key)));
    return value;
  };
}

/** A 32-byte value that depends on the label alone. */
export const hashOf = memoize((label) => `0x${createHash('sha256').update(label).digest('hex')}`);

export const addressOf = (label: string): string => hashOf(label).slice(0, 42);

export const bytesOf = (hex: string): Buffer => Buffer.from(hex.slice(2), 'hex');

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

type OneOrMany = string | readonly (string | null)[] | null | undefined;

export interface LogCriteria {
  readonly address?: OneOrMany;
  readonly topics?: readonly OneOrMany[] | null;
}

export interface RpcLog extends Log {
  readonly blockNumber: string;
  readonly blockHash: string;
  readonly transactionHash: string;
  readonly transactionIndex: string;
  readonly logIndex: string;
  readonly removed: boolean;
}

/** A block's matching logs as a node gives them. Naive on purpose: it is the reference. */
export function logsOf(block: Block, criteria: LogCriteria = {}, removed = false): RpcLog[] {
  const topics = criteria.topics ?? [];
  return block.logs
    .map((log, index) => ({
      address: log.address,
      topics: log.topics,
      data: log.data,
      blockNumber: quantity(block.number),
      blockHash: block.hash,
      transactionHash: hashOf(`transaction ${block.hash} ${index}`),
      transactionIndex: quantity(index),
      logIndex: quantity(index),
      removed,
    }))
    .filter(
      (log) =>
        allows(criteria.address, log.address) &&
        topics.length <= log.topics.length &&
        topics.every((wanted, position) => allows(wanted, log.topics[position] ?? '')),
    );
}

function allows(wanted: OneOrMany, value: string): boolean {
  const options = [wanted ?? []].flat();
  return (
    options.length === 0 ||
    options.some((option) => option === null || option.toLowerCase() === value.toLowerCase())
  );
}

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
  /** The beacon fork, from genesis on. */
  fork = 'fulu';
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
