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
} from '../test/kit/chain.js';
import { label, type Truth } from './truth.js';
import type { Witness } from './witness.js';

export const CRITERIA: readonly LogCriteria[] = [
  {},
  { address: TOKEN },
  { address: [MARKET, TOKEN], topics: [SWAP] },
  { topics: [TRANSFER, hashOf('from 1')] },
];

const keyOf = (log: RpcLog): string => `${log.blockHash} ${log.logIndex}`;

/** Applying the stream gives the logs of one chain at each step, and of the canonical one at last. */
export class LogCheck {
  private readonly held: { readonly key: string; readonly block: Block }[] = [];
  private readonly keys = new Map<Block, readonly string[]>();
  /** The blocks from this serial on were made after the client had its id. */
  private owedFrom = Infinity;

  constructor(
    private readonly name: string,
    private readonly truth: Truth,
    private readonly witness: Witness,
    private readonly criteria: LogCriteria,
  ) {}

  confirm(): void {
    this.owedFrom = this.truth.made;
  }

  take(item: unknown): void {
    const { name, truth, witness, held } = this;
    const log = item as RpcLog;
    const [key, block] = [keyOf(log), truth.chain.byHash(log.blockHash)];
    if (!block) return witness.require(false, () => `${name} got a log of no chain`);
    const verb = log.removed ? 'lost' : 'got';
    const got = (): string => `${name} ${verb} log ${Number(log.logIndex)} of ${label(block)}`;
    witness.tell(got);

    if (log.removed) {
      witness.count('logs taken back');
      const index = held.findIndex((other) => other.key === key);
      witness.require(index >= 0, () => `${got()}, which it did not have`);
      if (index >= 0) held.splice(index, 1);
      return;
    }
    witness.count('logs delivered');
    witness.require(block.number > truth.settledHeight, () => `${got()}, which is history`);
    // What came before the last log was checked when that arrived, and is again at the end.
    const last = held.at(-1);
    held.push({ key, block });
    const due = this.due(block, last?.block ?? block, last === undefined);
    const index = due.indexOf(key);
    const isNext = index >= 0 && due[index - 1] === last?.key;
    witness.require(isNext, () => `${got()}, which does not follow on the logs that it has`);
  }

  /** How the client's logs differ from those of the chain up to `head`; null if they do not. */
  shortfall(head: Block, orMore?: 'or more'): string | null {
    const due = this.due(head, this.held[0]?.block, true);
    const { length } = this.held;
    const isEqual =
      (orMore || due.length === length) && due.every((key, i) => key === this.held[i]?.key);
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

  private keysOf(block: Block): readonly string[] {
    const keys = this.keys.get(block) ?? logsOf(block, this.criteria).map(keyOf);
    this.keys.set(block, keys);
    return keys;
  }
}
