import { isList, isObject, isShallow } from '../../jsonrpc/json.js';
import { readBytes, readQuantity } from '../hex.js';

export interface FeedLog {
  readonly address: string;
  readonly topics: readonly string[];
  readonly blockNumber: number;
  readonly blockHash: string;
  readonly transactionIndex: number;
  readonly logIndex: number;
  /** What every client gets. It ends in `"removed":false}`. */
  readonly json: Buffer;
}

const NOT_REMOVED = Buffer.from('false}');
const REMOVED = Buffer.from('true}');

/** Reads the result of `eth_getLogs`. A string says what is wrong. */
export function readLogs(result: unknown): FeedLog[] | string {
  if (!isList(result)) return 'the answer is not a list of logs';
  const logs = result.map(readLog);
  return logs.every((log) => log !== null) ? logs : 'the answer holds a malformed log';
}

/** The log as a client gets it once its block is orphaned. */
export function asRemoved(log: FeedLog): Buffer {
  return Buffer.concat([log.json.subarray(0, -NOT_REMOVED.length), REMOVED]);
}

export function inChainOrder(a: FeedLog, b: FeedLog): number {
  return (
    a.blockNumber - b.blockNumber ||
    a.transactionIndex - b.transactionIndex ||
    a.logIndex - b.logIndex
  );
}

function readLog(value: unknown): FeedLog | null {
  if (!isObject(value) || !isList(value.topics) || !isShallow(value)) return null;
  const address = readBytes(value.address, 20);
  const topics = value.topics.map((topic) => readBytes(topic, 32));
  const blockNumber = readQuantity(value.blockNumber);
  const blockHash = readBytes(value.blockHash, 32);
  if (address === null || blockNumber === null || blockHash === null) return null;
  if (!topics.every((topic) => topic !== null)) return null;

  // Besu says `removed: true` for a block that is not canonical there. The feed decides that.
  const text = JSON.stringify({ ...value, removed: undefined });
  return {
    address,
    topics,
    blockNumber,
    blockHash,
    transactionIndex: readQuantity(value.transactionIndex) ?? 0,
    logIndex: readQuantity(value.logIndex) ?? 0,
    json: Buffer.from(`${text.slice(0, -1)},"removed":false}`),
  };
}
