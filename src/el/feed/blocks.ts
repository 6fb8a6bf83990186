// Blocks and logs as the feed knows them: how they are read from a node's JSON, and how blocks are
// fetched. A fetched block is checked against the number and hash that were asked for.

import { isList, isObject, isShallow, parseJson, type JsonObject } from '../../jsonrpc/json.js';
import type { Node } from '../../pool/pool.js';
import { Unusable } from '../../proxy/errors.js';
import { readBytes, readQuantity, toQuantity } from '../hex.js';
import { QueryError, rethrowAsTransient, type Queries } from './query.js';

/** Room for the hashes of 60,000 transactions. A backfill holds hundreds of blocks at once. */
export const MAX_BLOCK_BYTES = 4 * 1024 * 1024;
const BLOCKS_AT_ONCE = 8;

export interface BlockId {
  readonly number: number;
  readonly hash: string;
}

/** A block or a header, as a node gave it. */
export interface Block extends BlockId {
  readonly parentHash: string;
  /** Seconds since 1970, where the node tells. */
  readonly time: number | null;
  readonly bloom: Buffer | null;
  /** The node that gave it. */
  readonly node: Node;
  readonly fields: JsonObject;
}

/** Reads a `newHeads` notification or a block. A string says what is wrong. */
export function readBlock(fields: unknown, node: Node): Block | string {
  if (fields === null) return 'the node does not have the block';
  if (!isObject(fields) || !isShallow(fields)) return 'the answer is not a block';
  const number = readQuantity(fields.number);
  const hash = readBytes(fields.hash, 32);
  const parentHash = readBytes(fields.parentHash, 32);
  if (number === null) return 'the block has no usable number';
  if (hash === null || parentHash === null) return 'the block has no usable hash or parent hash';
  if (hash === parentHash && number > 0) return 'the block is its own parent';
  const bloom = readBytes(fields.logsBloom, 256);
  return {
    number,
    hash,
    parentHash,
    time: readQuantity(fields.timestamp),
    // Not from Node's shared pool: the window would keep a whole slab alive for each block.
    bloom: bloom === null ? null : Buffer.alloc(256, bloom.slice(2), 'hex'),
    node,
    fields,
  };
}

/** Fetches blocks without their transactions' bodies. Every method throws `QueryError`. */
export class BlockFetcher {
  constructor(private readonly queries: Queries) {}

  /** The active node's head, or a standby's if that fails: the block's `node` tells which. */
  latest(signal: AbortSignal, skip: readonly Node[] = []): Promise<Block> {
    // Every node has a head, so one that does not give it is unwell, and may recover.
    return this.fetch('eth_getBlockByNumber', 'latest', { skip, signal }).catch(rethrowAsTransient);
  }

  byNumber(number: number, signal: AbortSignal, skip: readonly Node[] = []): Promise<Block> {
    return this.fetch('eth_getBlockByNumber', toQuantity(number), { number, skip, signal });
  }

  byHash({ number, hash }: BlockId, signal: AbortSignal): Promise<Block> {
    return this.fetch('eth_getBlockByHash', hash, { number, hash, signal });
  }

  /** The block, from a node on whose canonical chain it is. */
  canonical(
    { number, hash }: BlockId,
    signal: AbortSignal,
    skip: readonly Node[] = [],
  ): Promise<Block> {
    return this.fetch('eth_getBlockByNumber', toQuantity(number), { number, hash, skip, signal });
  }

  /**
   * Yields a block's parent, then that one's parent, and so on. Each is checked by hash, so it does
   * not matter which node gave it, or what fork that node is on.
   *
   * The blocks from `neededFrom` up are sure to be needed, so they are fetched by number, several at
   * a time. All are added to `cache` by hash, so that a walk that is tried again gets further.
   */
  async *ancestors(
    start: Pick<Block, 'number' | 'hash' | 'parentHash'>,
    neededFrom: number,
    signal: AbortSignal,
    cache = new Map<string, Block>(),
  ): AsyncGenerator<Block, void> {
    const seen = new Set([start.hash]);
    let askedFrom = start.number;
    let child = start;
    while (child.number > 0) {
      const number = child.number - 1;
      const hash = child.parentHash;
      if (seen.has(hash)) {
        const message = `the parents of block ${start.number} loop`;
        throw new QueryError(message, { permanent: true, block: number });
      }
      seen.add(hash);

      if (!cache.has(hash) && number > neededFrom && number < askedFrom) {
        askedFrom = Math.max(number - BLOCKS_AT_ONCE + 1, neededFrom);
        const numbers = Array.from({ length: number - askedFrom + 1 }, (_, i) => number - i);
        const results = await Promise.allSettled(numbers.map((n) => this.byNumber(n, signal)));
        for (const result of results) {
          if (result.status === 'fulfilled') cache.set(result.value.hash, result.value);
        }
      }
      const cached = cache.get(hash);
      const parent =
        cached?.number === number ? cached : await this.byHash({ number, hash }, signal);
      cache.set(hash, parent);
      yield parent;
      child = parent;
    }
  }

  private async fetch(
    method: string,
    which: string,
    wanted: Partial<BlockId> & { readonly skip?: readonly Node[]; readonly signal: AbortSignal },
  ): Promise<Block> {
    const read = (result: Buffer, node: Node): Block | Unusable => {
      const block = readBlock(parseJson(result), node);
      if (typeof block === 'string') return new Unusable(block);
      const { number = block.number, hash = block.hash } = wanted;
      const isWanted = number === block.number && hash === block.hash;
      return isWanted ? block : new Unusable('the answer is another block');
    };
    const { number: block, skip = [], signal } = wanted;
    const options = { read, block, skip, signal, maxBytes: MAX_BLOCK_BYTES };
    return (await this.queries.fetch(method, [which, false], options)).value;
  }
}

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
export function asRemoved(log: Pick<FeedLog, 'json'>): Buffer {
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
