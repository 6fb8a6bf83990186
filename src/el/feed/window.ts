// The window is the feed's memory of the canonical chain: the recent blocks, without gaps, and the
// logs that cursors want of them. It is bounded in blocks and in bytes, and does no I/O.

import type { Block, BlockId, FeedLog } from './blocks.js';

/** A canonical block. One that is orphaned and becomes canonical again is a new object. */
export interface WindowBlock extends Omit<Block, 'fields'> {
  /** `clock.now()` when it entered the window. */
  readonly seenAt: number;
  /** All that any cursor wants of it. Null until they are fetched, and once they are evicted. */
  logs: readonly FeedLog[] | null;
}

interface WindowLimits {
  readonly blocks: number;
  readonly bytes: number;
}

/** What a log costs beside its text: its object, hashes and topics. */
const LOG_OVERHEAD = 500;

/** When it is over its limit of bytes, the oldest blocks lose their logs. */
export class ChainWindow {
  private blocks: WindowBlock[] = [];
  private bytes = 0;
  /** The oldest block's parent, which stays known when a reorg takes every block. */
  private root: BlockId | null = null;

  constructor(private readonly limits: () => WindowLimits) {}

  /** Undefined before the first block. */
  get tip(): BlockId | undefined {
    return this.blocks.at(-1) ?? this.root ?? undefined;
  }

  get oldest(): WindowBlock | undefined {
    return this.blocks[0];
  }

  /** -1 while it is empty. */
  get height(): number {
    return this.tip?.number ?? -1;
  }

  /** The lowest number whose hash is known. */
  get bottom(): number {
    return Math.max(this.root?.number ?? 0, 0);
  }

  at(number: number): WindowBlock | undefined {
    return this.blocks[number - (this.oldest?.number ?? 0)];
  }

  hashAt(number: number): string | undefined {
    return number === this.root?.number && number >= 0 ? this.root.hash : this.at(number)?.hash;
  }

  /** The block must be the tip's child, or the first. */
  append(block: Block, now: number): void {
    this.blocks.push(toWindowBlock(block, now));
    const excess = this.blocks.length - this.limits().blocks;
    for (const block of this.blocks.splice(0, Math.max(excess, 0))) this.bytes -= size(block);
    this.setRoot();
  }

  /** Does nothing unless the block is the oldest block's parent. */
  prepend(block: Block, now: number): void {
    if (this.oldest?.parentHash === block.hash && this.oldest.number === block.number + 1) {
      this.blocks.unshift(toWindowBlock(block, now));
      this.setRoot();
    }
  }

  /** Removes and returns the blocks above `ancestor`, oldest first, with their logs. */
  retract(ancestor: number): WindowBlock[] {
    const orphans = this.blocks.splice(Math.max(ancestor + 1 - (this.oldest?.number ?? 0), 0));
    for (const orphan of orphans) this.bytes -= size(orphan);
    return orphans;
  }

  keepLogs(block: WindowBlock, logs: readonly FeedLog[]): void {
    if (this.at(block.number) !== block) return;
    this.bytes -= size(block);
    block.logs = logs;
    this.bytes += size(block);
    const { bytes } = this.limits();
    for (const old of this.blocks) {
      if (this.bytes <= bytes) return;
      this.bytes -= size(old);
      // An empty list costs nothing, and spares a filter a query.
      if (old.logs?.length !== 0) old.logs = null;
    }
  }

  clear(): void {
    this.blocks = [];
    this.bytes = 0;
    this.root = null;
  }

  private setRoot(): void {
    const { oldest } = this;
    if (oldest !== undefined) this.root = { number: oldest.number - 1, hash: oldest.parentHash };
  }
}

function toWindowBlock(
  { number, hash, parentHash, time, bloom, node }: Block,
  seenAt: number,
): WindowBlock {
  return { number, hash, parentHash, time, bloom, node, seenAt, logs: null };
}

function size({ logs }: WindowBlock): number {
  return logs === null ? 0 : sizeOfLogs(logs);
}

/** What the logs take in memory. */
export function sizeOfLogs(logs: readonly FeedLog[]): number {
  return logs.reduce((sum, log) => sum + log.json.length + LOG_OVERHEAD, 0);
}
