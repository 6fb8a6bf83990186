import assert from 'node:assert/strict';

export interface Log {
  readonly blockHash: string | null;
  readonly blockNumber: string | null;
  readonly logIndex: string | null;
  readonly removed: boolean;
}

/** What an indexer holds after it has applied a log stream. `apply` throws at a wrong step. */
export class LogLedger {
  /** How many logs were taken back. */
  removed = 0;
  readonly #logs = new Map<string, Log>();
  readonly #from: number;

  /** Logs at or below `startHeight` may be taken back without having been seen. */
  constructor(startHeight: number) {
    this.#from = startHeight;
  }

  get logs(): Log[] {
    return [...this.#logs.values()];
  }

  apply(log: Log): void {
    const key = `${log.blockHash}/${log.logIndex}`;
    const name = `log ${Number(log.logIndex)} of block ${Number(log.blockNumber)}`;
    if (log.removed) {
      const isOlder = Number(log.blockNumber) <= this.#from;
      assert(this.#logs.delete(key) || isOlder, `${name} was taken back, but never given`);
      this.removed++;
    } else {
      assert(!this.#logs.has(key), `${name} was repeated`);
      this.#logs.set(key, log);
    }
  }
}
