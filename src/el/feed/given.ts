// The recent blocks that clients were given, with the logs that they got of them. A cursor may come
// from another process, and stand on a block that has since been orphaned and that no node has any
// longer. These records lead from there back to the chain, and hold the logs to take back.
//
// A record is never changed, so replicas cannot undo each other's. A block has one more record each
// time a client is given logs that its earlier records lack.

import { parseJson } from '../../jsonrpc/json.js';
import type { Table } from '../../state/store.js';
import type { BlockRecord, Place } from '../chain-streams.js';
import { randomId } from '../hex.js';
import { asRemoved, inChainOrder, readLogs, type BlockId, type FeedLog } from './blocks.js';
import type { Logs } from './select.js';
import type { ChainWindow } from './window.js';

/** The deepest reorg that a cursor from another process can follow. */
export const GIVEN_DEPTH = 128;
/** The most that the records' logs may take, which a disk or another process has to be sent. */
export const MAX_GIVEN_BYTES = 16 * 1024 * 1024;
const LINKS_BELOW_START = 8;
/** What a record or a log costs beside its text. */
const OVERHEAD = 200;

interface GivenBlock {
  readonly number: number;
  parentHash: string | null;
  readonly records: Map<string, BlockRecord>;
  /** Of the logs in its records. */
  readonly places: Set<number>;
  /** Its logs marked as removed, which all who take them back share. */
  removed: Logs | null;
}

export class GivenBlocks {
  private readonly blocks = new Map<string, GivenBlock>();
  private bytes = 0;

  /** Without a table, the records are this process's alone. */
  constructor(
    private readonly maxBytes: () => number,
    private readonly table?: Table<BlockRecord>,
  ) {
    for (const [key, record] of table?.entries() ?? []) this.hold(key, record);
    table?.watch((key, record) => (record ? this.hold(key, record) : this.forget(key)));
  }

  *records(): Generator<BlockRecord> {
    for (const { records } of this.blocks.values()) yield* records.values();
  }

  parentOf(hash: string): string | undefined {
    return this.blocks.get(hash)?.parentHash ?? undefined;
  }

  /** The block's logs, marked as removed. Null if some that were given may be missing. */
  removedLogs(hash: string): Logs | null {
    const block = this.blocks.get(hash);
    if (block === undefined) return null;
    if (block.removed !== null) return block.removed;
    const all: FeedLog[] = [];
    for (const record of block.records.values()) {
      if (record.logs === null) return null;
      // Two replicas may each have recorded the same log.
      const known = new Set(all.map(placeOf));
      const texts = record.logs.filter(([place]) => !known.has(place));
      const logs = readLogs(texts.map(([, text]) => parseJson(Buffer.from(text))));
      if (typeof logs === 'string') return null;
      for (const log of logs) all.push({ ...log, json: asRemoved(log) });
    }
    return (block.removed = all.sort(inChainOrder));
  }

  /** Records what is new of this. */
  note(block: BlockId & { readonly parentHash: string | null }, logs: Logs): void {
    const known = this.blocks.get(block.hash);
    const news = known ? logs.filter((log) => !known.places.has(placeOf(log))) : logs;
    const isLinked =
      known !== undefined && (known.parentHash ?? block.parentHash) === known.parentHash;
    if (!isLinked || news.length > 0) this.add(toRecord(block, news));
  }

  /** Records the blocks just below a cursor's start, so that a reorg there finds its ancestor. */
  noteStart(window: ChainWindow, floor: number): void {
    const lowest = Math.max(floor - LINKS_BELOW_START, window.height - GIVEN_DEPTH);
    for (let number = lowest; number <= floor; number++) {
      const block = window.at(number);
      if (block !== undefined) this.note(block, []);
    }
  }

  add(record: BlockRecord): void {
    const key = `${record.hash} ${randomId()}`;
    this.hold(key, record);
    this.table?.set(key, record);
  }

  clear(): void {
    for (const block of this.blocks.values()) this.remove(block);
  }

  /**
   * Forgets the blocks that are too deep for a reorg, unless one of the cursors at `places` may have
   * yet to take them back. If the rest are too large, the oldest lose their logs, orphans last.
   */
  prune(window: ChainWindow, places: () => Iterable<Place> = () => []): void {
    let heights: number[] | undefined;
    for (const [hash, block] of this.blocks) {
      const { number } = block;
      if (number >= window.height - GIVEN_DEPTH) continue;
      if (window.hashAt(number) !== hash) {
        heights ??= [...new Set(Array.from(places(), ({ position }) => position.number))];
        if (heights.some((height) => number <= height && height <= number + GIVEN_DEPTH)) continue;
      }
      this.remove(block);
    }
    if (this.bytes <= this.maxBytes()) return;
    const rank = (hash: string): number => Number(window.wasOrphaned(hash));
    const inOrder = [...this.blocks].sort(
      ([hashA, a], [hashB, b]) => rank(hashA) - rank(hashB) || a.number - b.number,
    );
    for (const [hash, block] of inOrder) {
      if (this.bytes <= this.maxBytes()) return;
      if (block.places.size === 0) continue;
      this.remove(block);
      this.add(toRecord({ ...block, hash }, null));
    }
  }

  private remove({ records }: GivenBlock): void {
    for (const key of records.keys()) {
      this.forget(key);
      this.table?.delete(key);
    }
  }

  private hold(key: string, record: BlockRecord): void {
    const { number, hash, parentHash, logs } = record;
    const block: GivenBlock = this.blocks.get(hash) ?? {
      number,
      parentHash,
      records: new Map(),
      places: new Set(),
      removed: null,
    };
    if (block.records.has(key)) return;
    for (const [place] of logs ?? []) block.places.add(place);
    block.parentHash ??= parentHash;
    block.removed = null;
    block.records.set(key, record);
    this.blocks.set(hash, block);
    this.bytes += sizeOf(record);
  }

  private forget(key: string): void {
    const [hash = ''] = key.split(' ');
    const block = this.blocks.get(hash);
    const record = block?.records.get(key);
    if (block === undefined || record === undefined) return;
    for (const [place] of record.logs ?? []) block.places.delete(place);
    block.removed = null;
    block.records.delete(key);
    if (block.records.size === 0) this.blocks.delete(hash);
    this.bytes -= sizeOf(record);
  }
}

export function toRecord(
  { number, hash, parentHash }: BlockId & { readonly parentHash: string | null },
  logs: Logs | null,
): BlockRecord {
  const texts = logs?.map((log) => [placeOf(log), log.json.toString()] as const);
  return { number, hash, parentHash, logs: texts ?? null };
}

export function logsAreGone(number: number): string {
  return `block ${number} is orphaned, and its logs no longer fit in max_feed_size`;
}

/** Some nodes count `logIndex` from the start of each transaction. */
function placeOf({ transactionIndex, logIndex }: FeedLog): number {
  return transactionIndex * 2 ** 24 + logIndex;
}

function sizeOf({ logs }: BlockRecord): number {
  return (logs ?? []).reduce((sum, [, text]) => sum + text.length + OVERHEAD, OVERHEAD);
}
