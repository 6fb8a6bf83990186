// The most memory that a config lets one process take, for the limits in the deployment files.
import { STATE_KINDS } from '../../src/cl/validators/kinds.js';
import type { Config } from '../../src/config/config.js';

const MIB = 1024 * 1024;
/** Node itself, its young generation and its sockets' buffers. */
const RUNTIME_BYTES = 512 * MIB;

/** How many separate totals each limit bounds. One that bounds a part of another total has none. */
const TOTALS: Record<string, number> = {
  // Each layer's request bodies, and the calls in flight on WebSockets.
  maxTotalBodySize: 3,
  // Notifications, replies on WebSockets, each layer's held replies, and ranges of old logs.
  maxTotalQueueSize: 5,
  maxFeedSize: 1,
  maxKeptTransactionsSize: 1,
  maxClBodySize: 0,
  maxClientQueueSize: 0,
  maxReplySize: 0,
};

/** In bytes. `nodeOptions` is the value of NODE_OPTIONS, which must bound the heap. */
function memoryBound({ limits }: Config, nodeOptions: string): number {
  const heapMib = /--max-old-space-size=(\d+)/.exec(nodeOptions)?.[1];
  if (heapMib === undefined) throw new Error('NODE_OPTIONS does not bound the heap');
  let bytes = Number(heapMib) * MIB + RUNTIME_BYTES;
  for (const { maxBytes } of Object.values(STATE_KINDS)) bytes += maxBytes;
  for (const [key, limit] of Object.entries(limits) as [string, number][]) {
    if (!key.endsWith('Size')) continue;
    const totals = TOTALS[key];
    if (totals === undefined) throw new Error(`the memory bound does not know the limit ${key}`);
    bytes += totals * limit;
  }
  return bytes;
}

/** The bound as a deployment file writes it: in whole GiB. */
export function memoryLimitGib(config: Config, nodeOptions: string): number {
  return Math.ceil(memoryBound(config, nodeOptions) / (1024 * MIB));
}
