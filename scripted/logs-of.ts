import type { Block, Log } from './block.js';
import { hashOf, quantity } from './hex.js';

type OneOrMany = string | readonly (string | null)[] | null | undefined;

export interface LogCriteria {
  readonly address?: OneOrMany;
  readonly topics?: readonly OneOrMany[] | null;
}

export interface RpcLog extends Log {
  readonly blockNumber: string;
  readonly blockHash: string;
  readonly transactionHash: string;
  readonly transactionIndex: string;
  readonly logIndex: string;
  readonly removed: boolean;
}

/** A block's matching logs as a node gives them. Naive on purpose: it is the reference. */
export function logsOf(block: Block, criteria: LogCriteria = {}, removed = false): RpcLog[] {
  const topics = criteria.topics ?? [];
  return block.logs
    .map((log, index) => ({
      address: log.address,
      topics: log.topics,
      data: log.data,
      blockNumber: quantity(block.number),
      blockHash: block.hash,
      transactionHash: hashOf(`transaction ${block.hash} ${index}`),
      transactionIndex: quantity(index),
      logIndex: quantity(index),
      removed,
    }))
    .filter(
      (log) =>
        allows(criteria.address, log.address) &&
        topics.length <= log.topics.length &&
        topics.every((wanted, position) => allows(wanted, log.topics[position] ?? '')),
    );
}

function allows(wanted: OneOrMany, value: string): boolean {
  const options = [wanted ?? []].flat();
  return (
    options.length === 0 ||
    options.some((option) => option === null || option.toLowerCase() === value.toLowerCase())
  );
}
