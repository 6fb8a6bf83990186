import { ancestors } from './ancestors.js';
import type { Block } from './block.js';
import type { ChainWindow } from './chain-window.js';
import type { Criteria } from './criteria.js';
import type { Cursor } from './cursor.js';
import { asRemoved, type FeedLog } from './feed-log.js';
import { matches } from './matches.js';
import type { NodeReader } from './node-reader.js';
import { refillLogs } from './refill-logs.js';
import { Trouble } from './trouble.js';

export interface Source {
  readonly window: ChainWindow;
  readonly reader: NodeReader;
  /** The last block whose logs, or for a block filter whose hash, can be read. */
  readonly height: number;
  readonly maxBytes: number;
  readonly signal: AbortSignal;
}

export interface Changes {
  /** Each item's JSON text. */
  readonly items: readonly Buffer[];
  /** The cursor's next position. */
  readonly to: number;
}

/** More could not be fetched within a call's deadline. */
const MAX_REFILLED_HASHES = 10_000;

/**
 * What a filter has not been given. It does not move the cursor, and the result is void if the
 * cursor's version has changed meanwhile. Throws `Trouble`, a firm one if no later poll will work.
 */
export function readChanges(cursor: Cursor, source: Source): Promise<Changes> {
  const { criteria } = cursor;
  return criteria === null ? readHashes(cursor, source) : readLogs(cursor, criteria, source);
}

async function readHashes({ position }: Cursor, source: Source): Promise<Changes> {
  const { window, reader, height, signal } = source;
  const { oldest } = window;
  const hashes: string[] = [];
  for (let number = height; number > position; number--) {
    const entry = window.at(number);
    if (entry === undefined) break;
    hashes.push(entry.hash);
  }
  if (oldest !== undefined && oldest.number > position + 1) {
    if (oldest.number - position > MAX_REFILLED_HASHES) {
      throw new Trouble(`${height - position} blocks have passed since the last poll`, true);
    }
    const fetched = new Map<string, Block>();
    for await (const block of ancestors(oldest, {
      reader,
      neededFrom: position + 1,
      fetched,
      signal,
    })) {
      hashes.push(block.hash);
      fetched.delete(block.hash);
      if (block.number === position + 1) break;
    }
  }
  return { items: hashes.reverse().map((hash) => Buffer.from(`"${hash}"`)), to: height };
}

async function readLogs(cursor: Cursor, criteria: Criteria, source: Source): Promise<Changes> {
  const { window, reader, height, maxBytes, signal } = source;
  const { position } = cursor;
  const mine = (logs: readonly FeedLog[]): FeedLog[] =>
    logs.filter((log) => matches(criteria, log));
  const removed = cursor.orphaned.flatMap(mine).map(asRemoved);

  // Taken before any wait, in which the window may evict more.
  const held: (readonly FeedLog[])[] = [];
  let missing = height;
  for (; missing > position; missing--) {
    const logs = window.at(missing)?.logs;
    if (logs === undefined || logs === null) break;
    held.push(logs);
  }
  let logs = held.reverse().flatMap(mine);
  let to = Math.max(height, position);

  if (missing > position) {
    const missingHash = window.hashAt(missing);
    const hashAt = (n: number): string | undefined =>
      n === missing ? missingHash : window.hashAt(n);
    const refill = { criteria, from: position + 1, to: missing, hashAt, maxBytes };
    const refilled = await refillLogs(reader, refill, signal);
    if (refilled.to < missing) [logs, to] = [refilled.logs, refilled.to];
    else logs = refilled.logs.concat(logs);
  }
  return { items: removed.concat(logs.map((log) => log.json)), to };
}
