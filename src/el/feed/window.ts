// The window is the feed's memory of the canonical chain: the recent blocks, without gaps, and the
// logs that cursors want of them. It is bounded in blocks and in bytes, and does no I/O.

import type { Block, BlockId, FeedLog } from './blocks.js';

/** A canonical block. One that is orphaned and becomes canonical again is a new object. */
export interface WindowBlock extends Omit<Block, 'fields'> {
  /** `clock.now()` when it entered the window. */
  readonly seenAt: number;
  /** All that any cursor wants of it. Null until they are fetched, and once they are evicted. */
  logs: readonly FeedLog[] | null;
  /** The version of the cursors' index that its logs were fetched for, or -1. */
  logsVersion: number;
}

interface WindowLimits {
  readonly blocks: number;
  readonly bytes: number;
}

/** What a log costs beside its text: its object, hashes and topics. */
const LOG_OVERHEAD = 500;
const MAX_ORPHANED = 1024;

/** When it is over its limit of bytes, the oldest blocks lose their logs. */
export class ChainWindow {
  /** How often blocks have been taken from its tip. */
  reorgs = 0;
  private blocks: WindowBlock[] = [];
  /** The latest blocks that were retracted: each one's hash, and its parent's. */
  private readonly orphaned = new Map<string, string>();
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

  /** The most blocks that it holds. */
  get capacity(): number {
    return this.limits().blocks;
  }

  wasOrphaned(hash: string): boolean {
    return this.orphaned.has(hash);
  }

  parentOfOrphan(hash: string): string | undefined {
    return this.orphaned.get(hash);
  }

  /** The block must be the tip's child, or the first. */
  append(block: Block, now: number): void {
    this.orphaned.delete(block.hash);
    this.blocks.push(toWindowBlock(block, now));
    const excess = this.blocks.length - this.capacity;
    for (const block of this.blocks.splice(0, Math.max(excess, 0))) this.bytes -= size(block);
    this.setRoot();
  }

  /** Does nothing unless the block is the oldest block's parent. */
  prepend(block: Omit<Block, 'fields'>, now: number): void {
    if (this.oldest?.parentHash === block.hash && this.oldest.number === block.number + 1) {
      this.blocks.unshift(toWindowBlock(block, now));
      this.setRoot();
    }
  }

  /** Removes and returns the blocks above `ancestor`, oldest first, with their logs. */
  retract(ancestor: number): WindowBlock[] {
    const orphans = this.blocks.splice(Math.max(ancestor + 1 - (this.oldest?.number ?? 0), 0));
    for (const orphan of orphans) {
      this.bytes -= size(orphan);
      this.orphaned.set(orphan.hash, orphan.parentHash);
    }
    for (const hash of this.orphaned.keys()) {
      if (this.orphaned.size <= MAX_ORPHANED) break;
      this.orphaned.delete(hash);
    }
    this.reorgs++;
    return orphans;
  }

  keepLogs(block: WindowBlock, logs: readonly FeedLog[], version: number): void {
    if (this.at(block.number) !== block || version < block.logsVersion) return;
    block.logsVersion = version;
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
    this.reorgs++;
  }

  private setRoot(): void {
    const { oldest } = this;
    if (oldest !== undefined) this.root = { number: oldest.number - 1, hash: oldest.parentHash };
  }
}

function toWindowBlock(
  { number, hash, parentHash, time, bloom, node }: Omit<Block, 'fields'>,
  seenAt: number,
): WindowBlock {
  return { number, hash, parentHash, time, bloom, node, seenAt, logs: null, logsVersion: -1 };
}

function size({ logs }: WindowBlock): number {
  return logs === null ? 0 : sizeOfLogs(logs);
}

/** What the logs take in memory. */
export function sizeOfLogs(logs: readonly FeedLog[]): number {
  return logs.reduce((sum, log) => sum + log.json.length + LOG_OVERHEAD, 0);
}
