import type { Call } from '../../jsonrpc/envelope.js';
import { firstParam } from './first-param.js';

/**
 * The highest block up to `shown` that an `eth_getLogs` call covers: a node without it may cut the
 * list short and say nothing. -1 when the call names its blocks by hash or by tags alone.
 */
export function logReach(call: Call, shown: number, latest: number): number {
  const criteria = firstParam(call);
  if (typeof criteria !== 'object' || criteria === null) return -1;
  const { fromBlock, toBlock } = criteria as Record<string, unknown>;
  const from = blockNumber(fromBlock);
  const to = blockNumber(toBlock);
  if (from !== null && from > shown) return -1;
  if (to !== null) return Math.min(to, shown);
  const toTheHead = toBlock !== 'safe' && toBlock !== 'finalized';
  return toTheHead && (from !== null || fromBlock === 'safe' || fromBlock === 'finalized')
    ? latest
    : -1;
}

function blockNumber(block: unknown): number | null {
  if (block === 'earliest') return 0;
  if (typeof block === 'number') return block;
  return typeof block === 'string' && /^(0x[0-9a-f]+|\d+)$/i.test(block) ? Number(block) : null;
}
