import type { Block } from './block.js';
import type { FeedLog } from './feed-log.js';

/** A canonical block. One that is orphaned and becomes canonical again gets a new entry. */
export interface Entry extends Omit<Block, 'fields'> {
  /** `clock.now()` when it entered the window. */
  readonly seenAt: number;
  /** All that any cursor wants of it. Null until they are fetched, and once they are evicted. */
  logs: readonly FeedLog[] | null;
}

export interface WindowLimits {
  readonly blocks: number;
  readonly bytes: number;
}

/** What a log costs beside its text: its object, hashes and topics. */
const LOG_OVERHEAD = 500;

/** The recent canonical blocks, without gaps. Over its bytes, the oldest lose their logs. */
export class ChainWindow {
  private entries: Entry[] = [];
  private bytes = 0;
  /** The oldest entry's parent, which stays known when a reorg takes every entry. */
  private root: { readonly number: number; readonly hash: string } | null = null;

  constructor(private readonly limits: () => WindowLimits) {}

  /** Undefined before the first block. */
  get tip(): { readonly number: number; readonly hash: string } | undefined {
    return this.entries.at(-1) ?? this.root ?? undefined;
  }

  get oldest(): Entry | undefined {
    return this.entries[0];
  }

  /** -1 while it is empty. */
  get height(): number {
    return this.tip?.number ?? -1;
  }

  /** The lowest number whose hash is known. */
  get bottom(): number {
    return Math.max(this.root?.number ?? 0, 0);
  }

  at(number: number): Entry | undefined {
    return this.entries[number - (this.oldest?.number ?? 0)];
  }

  hashAt(number: number): string | undefined {
    return number === this.root?.number && number >= 0 ? this.root.hash : this.at(number)?.hash;
  }

  /** The block must be the tip's child, or the first. */
  append(block: Block, now: number): void {
    this.entries.push(toEntry(block, now));
    const excess = this.entries.length - this.limits().blocks;
    for (const entry of this.entries.splice(0, Math.max(excess, 0))) this.bytes -= size(entry);
    this.setRoot();
  }

  /** Does nothing unless the block is the oldest entry's parent. */
  prepend(block: Block, now: number): void {
    if (this.oldest?.parentHash === block.hash && this.oldest.number === block.number + 1) {
      this.entries.unshift(toEntry(block, now));
      this.setRoot();
    }
  }

  /** Removes and returns the blocks above `ancestor`, oldest first, with their logs. */
  retract(ancestor: number): Entry[] {
    const orphans = this.entries.splice(Math.max(ancestor + 1 - (this.oldest?.number ?? 0), 0));
    for (const orphan of orphans) this.bytes -= size(orphan);
    return orphans;
  }

  keepLogs(entry: Entry, logs: readonly FeedLog[]): void {
    if (this.at(entry.number) !== entry) return;
    this.bytes -= size(entry);
    entry.logs = logs;
    this.bytes += size(entry);
    const { bytes } = this.limits();
    for (const old of this.entries) {
      if (this.bytes <= bytes) return;
      this.bytes -= size(old);
      // An empty list costs nothing, and spares a filter its refill.
      if (old.logs?.length !== 0) old.logs = null;
    }
  }

  clear(): void {
    this.entries = [];
    this.bytes = 0;
    this.root = null;
  }

  private setRoot(): void {
    const { oldest } = this;
    if (oldest !== undefined) this.root = { number: oldest.number - 1, hash: oldest.parentHash };
  }
}

function toEntry({ number, hash, parentHash, time, bloom, node }: Block, seenAt: number): Entry {
  return { number, hash, parentHash, time, bloom, node, seenAt, logs: null };
}

function size({ logs }: Entry): number {
  return logs?.reduce((sum, log) => sum + log.json.length + LOG_OVERHEAD, 0) ?? 0;
}
