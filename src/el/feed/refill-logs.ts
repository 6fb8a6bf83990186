import type { Node } from '../../pool/pool.js';
import { toQuantity } from '../hex.js';
import type { Criteria } from './criteria.js';
import { inChainOrder, readLogs, type FeedLog } from './feed-log.js';
import { matches } from './matches.js';
import type { NodeReader } from './node-reader.js';
import { Trouble } from './trouble.js';

export interface Refill {
  readonly criteria: Criteria;
  readonly from: number;
  readonly to: number;
  /** Known at least for `to`. */
  readonly hashAt: (number: number) => string | undefined;
  readonly maxBytes: number;
}

const WIDEST_SPAN = 1000;

/**
 * A filter's logs from blocks that the window no longer holds, by ranged queries. They all go to one
 * node that has the last block before and after, so it can neither cut the range at its head nor
 * answer from another fork. Past `maxBytes` it stops at an earlier block. Throws `Trouble`.
 */
export async function refillLogs(
  reader: NodeReader,
  refill: Refill,
  signal: AbortSignal,
): Promise<{ logs: FeedLog[]; to: number }> {
  const { criteria, to, hashAt, maxBytes } = refill;
  const hash = hashAt(to) ?? '';
  const findNode = async (): Promise<Node> =>
    (await reader.canonical(to, hash, signal).catch(Trouble.soften)).node;
  const node = await findNode();

  const query = async (first: number, last: number, address?: string[]): Promise<FeedLog[]> => {
    const isInRange = ({ blockNumber, blockHash }: FeedLog): boolean =>
      blockNumber >= first &&
      blockNumber <= last &&
      (hashAt(blockNumber) ?? blockHash) === blockHash;
    const read = (result: unknown, from: Node): FeedLog[] | string => {
      const logs = readLogs(result);
      if (typeof logs === 'string') return logs;
      return from === node && logs.every(isInRange)
        ? logs
        : 'the answer holds logs of other blocks';
    };
    const topics = criteria.topics.map((choices) => choices && [...choices]);
    const params = [{ fromBlock: toQuantity(first), toBlock: toQuantity(last), address, topics }];
    const skip = reader.others([node]);
    return (await reader.ask({ method: 'eth_getLogs', params, read, skip }, signal)).value;
  };

  const addresses = criteria.addresses === null ? undefined : [...criteria.addresses];
  const logs: FeedLog[] = [];
  let [span, width] = [WIDEST_SPAN, addresses?.length ?? 1];
  let [next, bytes] = [refill.from, 0];
  while (next <= to && bytes <= maxBytes) {
    const last = Math.min(next + span - 1, to);
    try {
      const lists: FeedLog[][] = [];
      for (let done = 0; done < (addresses?.length ?? 1); done += width) {
        lists.push(await query(next, last, addresses?.slice(done, done + width)));
      }
      for (const log of lists.flat().sort(inChainOrder)) {
        if (!matches(criteria, log)) continue;
        logs.push(log);
        bytes += log.json.length;
      }
      next = last + 1;
    } catch (error) {
      // Nodes limit the range and the addresses, and each says so in its own words.
      if (signal.aborted || (last === next && width === 1)) throw error;
      if (last > next) span = Math.ceil((last - next + 1) / 2);
      else [span, width] = [WIDEST_SPAN, Math.ceil(width / 2)];
    }
  }
  if ((await findNode()) !== node) throw new Trouble(`${node.name} changed during the query`);
  return { logs, to: next - 1 };
}
