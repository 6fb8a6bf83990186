import { parseJson } from '../../jsonrpc/json.js';
import { firstParam, type Call } from '../../jsonrpc/request.js';
import { decodeString, eachMember, OPEN_OBJECT } from '../../jsonrpc/scan.js';

/**
 * The highest block up to `shown` that an `eth_getLogs` call covers: a node without it may cut the
 * list short and say nothing. -1 when the call names its blocks by hash or by tags alone.
 */
export function logReach(call: Call, shown: number, latest: number): number {
  const { fromBlock, toBlock } = rangeOf(firstParam(call));
  const from = blockNumber(fromBlock);
  const to = blockNumber(toBlock);
  if (from !== null && from > shown) return -1;
  if (to !== null) return Math.min(to, shown);
  const toTheHead = toBlock !== 'safe' && toBlock !== 'finalized';
  return toTheHead && (from !== null || fromBlock === 'safe' || fromBlock === 'finalized')
    ? latest
    : -1;
}

function rangeOf(criteria: Buffer | undefined): { fromBlock?: unknown; toBlock?: unknown } {
  if (criteria?.[0] !== OPEN_OBJECT) return {};
  const texts: { fromBlock?: Buffer; toBlock?: Buffer } = {};
  eachMember(criteria, 0, Infinity, {
    member(keyStart, keyEnd, start, end) {
      const key = decodeString(criteria, keyStart, keyEnd);
      if (key === 'fromBlock' || key === 'toBlock') texts[key] = criteria.subarray(start, end);
    },
  });
  const { fromBlock, toBlock } = texts;
  return { fromBlock: fromBlock && parseJson(fromBlock), toBlock: toBlock && parseJson(toBlock) };
}

function blockNumber(block: unknown): number | null {
  if (block === 'earliest') return 0;
  if (typeof block === 'number') return block;
  return typeof block === 'string' && /^(0x[0-9a-f]+|\d+)$/i.test(block) ? Number(block) : null;
}
