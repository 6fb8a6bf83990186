import type { Criteria } from './criteria.js';
import type { FeedLog } from './feed-log.js';

/** The rule of `eth_getLogs`. */
export function matches(criteria: Criteria, log: FeedLog): boolean {
  const { addresses, topics, fromBlock, toBlock } = criteria;
  if (addresses !== null && !addresses.has(log.address)) return false;
  if (fromBlock !== null && log.blockNumber < fromBlock) return false;
  if (toBlock !== null && log.blockNumber > toBlock) return false;
  return topics.every((choices, position) => {
    const topic = log.topics[position];
    return topic !== undefined && (choices === null || choices.has(topic));
  });
}
