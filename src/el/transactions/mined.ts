// Finds out which kept transactions are mined. While any are kept, it reads the transaction hashes
// of each new block from the active node: one call a block, however many accounts are sending. Where
// many blocks come between two probes and few transactions wait, it asks for their receipts instead.

import { field, parseJson } from '../../jsonrpc/json.js';
import type { Node } from '../../pool/pool.js';
import { Unusable } from '../../proxy/errors.js';
import type { ElClient } from '../client.js';
import { toQuantity } from '../hex.js';
import { heightIn } from '../targets.js';
import type { KeptTransactions } from './kept.js';

/** A mined transaction is remembered for this many blocks, in case of a reorg. */
const REORG_DEPTH = 8;
/** Blocks further back are skipped. A replay then finds their transactions mined. */
const MAX_BLOCKS_BEHIND = 64;
/** Receipts show no reorg, so they are used only if they save more than this many calls. */
const MIN_SAVED_CALLS = 2;

interface Block {
  readonly hash: unknown;
  readonly parentHash: unknown;
  readonly transactions: readonly unknown[];
}

export class MinedWatch {
  /** The last block that was read. Null while nothing is kept. */
  private position: { readonly number: number; readonly hash?: unknown } | null = null;
  private isReading = false;

  constructor(
    private readonly client: ElClient,
    private readonly kept: KeptTransactions,
    private readonly closed: AbortSignal,
  ) {}

  /** A transaction was accepted at this height. A node that mines at once has it in that block. */
  startAt(height: number): void {
    this.position ??= { number: Math.max(height, 1) - 1 };
  }

  stop(): void {
    this.position = null;
  }

  async readUpTo(node: Node, head: number): Promise<void> {
    if (this.isReading) return;
    const { kept } = this;
    this.isReading = true;
    this.startAt(head);
    const unread = Math.min(head - (this.position?.number ?? head), MAX_BLOCKS_BEHIND);
    if (unread - kept.size > MIN_SAVED_CALLS) await this.readReceipts(node, head);
    if (Math.abs(head - (this.position?.number ?? head)) > MAX_BLOCKS_BEHIND) {
      kept.forgetMinedUpTo(Infinity);
      this.position = { number: Math.max(head - MAX_BLOCKS_BEHIND, 0) };
    }
    while (this.position !== null && this.position.number < head && !kept.isEmpty) {
      const { position } = this;
      const number = position.number + 1;
      const block = await this.fetch(node, number);
      if (block === null || this.position !== position) break;
      if (position.hash !== undefined && position.hash !== block.parentHash) {
        // The next head reads these blocks again.
        this.position = { number: Math.max(position.number - REORG_DEPTH, 0) };
        kept.unmineAbove(this.position.number);
        break;
      }
      for (const hash of block.transactions) kept.markMined(String(hash).toLowerCase(), number);
      kept.forgetMinedUpTo(number - REORG_DEPTH);
      this.position = { number, hash: block.hash };
    }
    this.isReading = false;
  }

  /** Moves the position to `head`, unless the node fails a call. */
  private async readReceipts(node: Node, head: number): Promise<void> {
    const { kept, position } = this;
    const read = (receipt: Buffer): number => heightIn(receipt, 'transaction') ?? Infinity;
    const options = { origin: 'replay', only: node, read, signal: this.closed } as const;
    for (const hash of kept.hashes()) {
      const block = await this.client.call('eth_getTransactionReceipt', [hash], options);
      if (!block.ok || this.position !== position) return;
      if (block.value <= head) kept.markMined(hash, block.value);
    }
    kept.forgetMinedUpTo(head - REORG_DEPTH);
    this.position = { number: head };
  }

  private async fetch(node: Node, number: number): Promise<Block | null> {
    const read = (result: Buffer): Block | Unusable => {
      const block = parseJson(result);
      const transactions = field(block, 'transactions');
      if (!Array.isArray(transactions)) return new Unusable('no block');
      return { hash: field(block, 'hash'), parentHash: field(block, 'parentHash'), transactions };
    };
    const options = { origin: 'replay', only: node, read, signal: this.closed } as const;
    const params = [toQuantity(number), false];
    const block = await this.client.call('eth_getBlockByNumber', params, options);
    return block.ok ? block.value : null;
  }
}
