import type { Hex } from 'viem';
import type { Program } from '../../../integration/network/child.ts';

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
}

/** A started node, and how to give it blocks in place of the peers that it lacks. */
export interface Instance {
  readonly program: Program;
  /** Builds a new block on the node's head. */
  produce(draft: Draft): Promise<void>;
  /** Adds a block that another node produced. */
  follow(block: Block): Promise<void>;
  rollBack(depth: number): Promise<void>;
}

/** One make of execution node. */
export interface Dialect {
  readonly name: string;
  /** The least number of seconds between two blocks' timestamps. */
  readonly timestampStep: number;
  start(port: number, genesisTime: number): Promise<Instance>;
}
