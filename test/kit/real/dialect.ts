// What the network needs from one make of execution node: anvil, Hardhat or geth.
import type { Hex } from 'viem';
import type { Program } from '../process.js';

export const CHAIN_ID = 31337;

/** What it takes to build one block. */
export interface Draft {
  readonly timestamp: number;
  /** Signed, in order. */
  readonly transactions: readonly Hex[];
}

export interface Block extends Draft {
  readonly hash: Hex;
  readonly number: number;
  /** The block in the Engine API's form, if geth built it. */
  readonly payload?: object;
}

export interface Finality {
  readonly safe?: Block;
  readonly finalized?: Block;
}

/** A started node, and how to give it blocks in place of a consensus client. */
export interface Instance {
  readonly program: Program;
  /** The transactions in its pool that could go into the block after `head`, in order. */
  waiting(head: Block): Promise<readonly Hex[]>;
  /** Builds a new block on the node's head, which is `parent`, and makes it the head. */
  produce(draft: Draft, parent: Block): Promise<Block>;
  /** Adds a block that another node produced. */
  follow(block: Block): Promise<void>;
  /**
   * Leaves its last `depth` blocks, which come after `ancestor`. A node that can do so goes on to
   * the end of `branch` in the same step.
   */
  reorg(depth: number, ancestor: Block, branch: readonly Block[]): Promise<void>;
  /** Only geth can be told this. */
  setFinality?(head: Block, finality: Finality): Promise<void>;
}

export interface Dialect {
  readonly name: string;
  /** The least number of seconds between two blocks' timestamps. */
  readonly timestampStep: number;
  /** Starts a node with only the genesis block. `flags` go last on its command line. */
  start(port: number, genesisTime: number, flags: readonly string[]): Promise<Instance>;
}
