// Holds an execution client's heads and logs against the tree of blocks. The kit's oracles judge a
// stream by itself; these also know which blocks the client is owed.

import {
  branchOf,
  hashOf,
  logsOf,
  MARKET,
  SWAP,
  TOKEN,
  TRANSFER,
  type Block,
  type LogCriteria,
  type RpcLog,
} from '../kit/chain.js';
import { descendsFrom, label, type Truth } from './truth.js';
import { LogLedger } from '../kit/oracles.js';
import type { ServiceCheck } from './service-check.js';
import type { Witness } from './witness.js';

/** Heads are unbroken: each follows one already sent, and none repeats without a reorg. */
export class HeadCheck {
  private tip: Block | null = null;
  /** The blocks from this serial on were made after the client had its id. */
  private owedFrom = Infinity;

  constructor(
    private readonly name: string,
    private readonly truth: Truth,
    private readonly witness: Witness,
    /** A filter does not see the reorgs that come and go between two polls. */
    private readonly isPolled: boolean,
  ) {}

  confirm(): void {
    this.owedFrom = this.truth.made;
  }

  take(item: unknown): void {
    const { name, truth, witness, tip } = this;
    const block = truth.chain.byHash(this.isPolled ? String(item) : (item as Block).hash);
    if (!block?.parent) return witness.require(false, () => `${name} got a block of no chain`);
    const { parent } = block;
    const got = (): string => `${name} got ${label(block)}`;
    witness.tell(got);
    witness.count('heads delivered');
    witness.require(block.number > truth.settledHeight, () => `${got()}, which is history`);

    if (tip === null) {
      const isSkipped = truth.isNewerThan(parent, this.owedFrom);
      witness.require(!isSkipped, () => `${got()} first, and never its parent`);
    } else if (parent !== tip) {
      witness.count('reorgs seen by clients');
      witness.require(descendsFrom(tip, parent), () => `${got()} after ${label(tip)}: a gap`);
      const mayRepeat = truth.wasTakenBack(block) || (this.isPolled && truth.hasRival(block));
      witness.require(!descendsFrom(tip, block) || mayRepeat, () => `${got()} again`);
    }
    this.tip = block;
  }

  /** What the client lacks of the chain up to `head`; null if nothing. */
  shortfall(head: Block, orMore?: 'or more'): string | null {
    if (orMore && this.tip && descendsFrom(this.tip, head)) return null;
    if (this.tip === head || !this.truth.isNewerThan(head, this.owedFrom)) return null;
    return `${this.name} is at ${this.tip ? label(this.tip) : 'nothing'}, not ${label(head)}`;
  }
}

export const CRITERIA: readonly LogCriteria[] = [
  {},
  { address: TOKEN },
  { address: [MARKET, TOKEN], topics: [SWAP] },
  { topics: [TRANSFER, hashOf('from 1')] },
];

const keyOf = (log: RpcLog): string => `${log.blockHash} ${log.logIndex}`;

/** Applying the stream gives the logs of one chain at each step, and of the canonical one at last. */
export class LogCheck {
  private readonly ledger = new LogLedger<RpcLog>();
  private readonly keys = new Map<Block, readonly string[]>();
  /** The blocks from this serial on were made after the client had its id. */
  private owedFrom = Infinity;

  constructor(
    private readonly name: string,
    private readonly truth: Truth,
    private readonly witness: Witness,
    private readonly service: ServiceCheck,
    private readonly criteria: LogCriteria,
  ) {}

  confirm(): void {
    this.owedFrom = this.truth.made;
  }

  take(item: unknown): void {
    const { name, truth, witness, ledger } = this;
    const log = item as RpcLog;
    const [key, block] = [keyOf(log), truth.chain.byHash(log.blockHash)];
    if (!block) return witness.require(false, () => `${name} got a log of no chain`);
    const verb = log.removed ? 'lost' : 'got';
    const got = (): string => `${name} ${verb} log ${Number(log.logIndex)} of ${label(block)}`;
    witness.tell(got);

    const { last } = ledger;
    try {
      ledger.apply(log);
    } catch (error) {
      return witness.require(false, () => `${got()}: ${(error as Error).message}`);
    }
    if (log.removed) {
      witness.count('logs taken back');
      return this.service.onRemoved(block);
    }
    witness.count('logs delivered');
    witness.require(block.number > truth.settledHeight, () => `${got()}, which is history`);
    // What came before the last log was checked when that arrived, and is again at the end.
    const due = this.due(block, this.blockOf(last) ?? block, last === undefined);
    const index = due.indexOf(key);
    const isNext = index >= 0 && due[index - 1] === (last && keyOf(last));
    witness.require(isNext, () => `${got()}, which does not follow on the logs that it has`);
  }

  /** How the client's logs differ from those of the chain up to `head`; null if they do not. */
  shortfall(head: Block, orMore?: 'or more'): string | null {
    const { logs } = this.ledger;
    const due = this.due(head, this.blockOf(logs[0]), true);
    const held = logs.map(keyOf);
    const { length } = held;
    const isEqual = (orMore || due.length === length) && due.every((key, i) => key === held[i]);
    return isEqual
      ? null
      : `${this.name} has ${length} logs that are not the chain's ${due.length}`;
  }

  /** The logs of `tip`'s chain from the height of `first`, and if asked all others that are owed. */
  private due(tip: Block, first: Block | undefined, withOwed: boolean): string[] {
    const from = first?.number ?? Infinity;
    return branchOf(tip, withOwed ? this.truth.settledHeight : from)
      .filter((block) => block.number >= from || this.truth.isNewerThan(block, this.owedFrom))
      .flatMap((block) => this.keysOf(block));
  }

  private blockOf(log: RpcLog | undefined): Block | undefined {
    return log && this.truth.chain.byHash(log.blockHash);
  }

  private keysOf(block: Block): readonly string[] {
    const keys = this.keys.get(block) ?? logsOf(block, this.criteria).map(keyOf);
    this.keys.set(block, keys);
    return keys;
  }
}
