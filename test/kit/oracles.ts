// Judges of what a client was given. `HeadTrail` and `LogLedger` take a stream item by item, and
// throw at the first that no correct node would send. `compareStreams` then counts how what they
// hold differs from the chain.
import assert from 'node:assert/strict';

export interface Header {
  readonly hash: string;
  readonly parentHash: string;
  readonly number: string;
}

/** The chain as a `newHeads` subscriber knows it. `add` throws at a gap or a repeat. */
export class HeadTrail {
  readonly hashes: string[] = [];
  /** The height of the first hash. */
  from = Infinity;

  add({ hash, parentHash, number }: Header): void {
    const height = Number(number);
    assert(this.hashes[height - this.from] !== hash, `head ${height} was repeated`);
    // A reorg may reach below the first head, whose parent the subscriber never saw.
    if (height <= this.from) this.from = height;
    else {
      const parent = this.hashes[height - this.from - 1];
      assert(parent === parentHash, `head ${height} came without its parent`);
    }
    this.hashes.length = height - this.from;
    this.hashes.push(hash);
  }
}

/**
 * The chain that a client ends up with, above the first of the blocks that it knew at its start.
 * Every header must descend from that block.
 */
export function followHeads(
  headers: readonly Omit<Header, 'number'>[],
  known: readonly { hash: string }[],
): string[] {
  const trail = new HeadTrail();
  for (const [index, { hash }] of known.entries()) {
    trail.add({ hash, parentHash: known[index - 1]?.hash ?? '', number: String(index) });
  }
  for (const { hash, parentHash } of headers) {
    const parent = trail.hashes.indexOf(parentHash);
    assert(parent >= 0, `${hash} came without its parent`);
    trail.add({ hash, parentHash, number: String(parent + 1) });
  }
  return trail.hashes.slice(1);
}

export interface Log {
  readonly blockHash: string | null;
  readonly blockNumber: string | null;
  readonly logIndex: string | null;
  readonly removed: boolean;
}

/** What an indexer holds after it has applied a log stream. `apply` throws at a wrong step. */
export class LogLedger<L extends Log = Log> {
  /** How many logs were taken back. */
  removed = 0;
  readonly #logs = new Map<string, L>();
  readonly #from: number;
  #last: L | undefined;

  /** Logs at or below `startHeight` may be taken back without having been seen. */
  constructor(startHeight = -1) {
    this.#from = startHeight;
  }

  get logs(): L[] {
    return [...this.#logs.values()];
  }

  get last(): L | undefined {
    return this.#last;
  }

  apply(log: L): void {
    const key = `${log.blockHash}/${log.logIndex}`;
    const name = `log ${Number(log.logIndex)} of block ${Number(log.blockNumber)}`;
    const given = this.#logs.get(key);
    if (log.removed) {
      const isOlder = Number(log.blockNumber) <= this.#from;
      assert(given ?? isOlder, `${name} was taken back, but never given`);
      if (given) assert.deepEqual({ ...log, removed: false }, given, `the removed ${name} differs`);
      this.#logs.delete(key);
      if (given === this.#last) this.#last = this.logs.at(-1);
      this.removed++;
    } else {
      assert(!given, `${name} was repeated`);
      const last = this.#last;
      const isNext = !last || Number(last.blockNumber) < Number(log.blockNumber);
      assert(isNext || last.blockHash === log.blockHash, `${name} is out of order`);
      this.#logs.set(key, log);
      this.#last = log;
    }
  }
}

/** The logs that a client ends up with, when it has seen the stream from its start. */
export function applyLogs<L extends Log>(stream: readonly L[]): L[] {
  const ledger = new LogLedger<L>();
  for (const log of stream) ledger.apply(log);
  return ledger.logs;
}

export interface Comparison {
  readonly seen: number;
  readonly missed: number;
  readonly repeated: number;
  /** Items that the chain does not have, or that came after a later one. */
  readonly misplaced: number;
}

/** Counts how what a client saw differs from the chain's own record, whose items are distinct. */
export function compareStreams(seen: readonly string[], truth: readonly string[]): Comparison {
  const places = new Map(truth.map((item, place) => [item, place]));
  const distinct = new Set(seen);
  let misplaced = 0;
  let latest = -1;
  for (const item of distinct) {
    const place = places.get(item) ?? -1;
    if (place > latest) latest = place;
    else misplaced++;
  }
  return {
    seen: seen.length,
    missed: truth.filter((item) => !distinct.has(item)).length,
    repeated: seen.length - distinct.size,
    misplaced,
  };
}
