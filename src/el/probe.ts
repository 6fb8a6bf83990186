import type { Head } from '../health/snapshot.js';
import { describeValue, field, parseJson } from '../jsonrpc/json.js';
import type { Node } from '../pool/pool.js';
import type { Probe } from '../pool/prober.js';
import { Unusable, type Result } from '../proxy/errors.js';
import { CachedProbeValue, isTransientError } from '../proxy/probe-cache.js';
import { ElClient } from './client.js';
import { readBytes, readQuantity, toQuantity } from './hex.js';

const SYNCING_EVERY = 10;
const MAX_ANSWER_BYTES = 256 * 1024;
/** A block lists its transactions' hashes. */
const MAX_BLOCK_BYTES = 4 * 1024 * 1024;
/** The last second that a Date can hold. */
const MAX_TIMESTAMP = 8.64e12;

const NO_BLOCK = 'no block';

/** Asks for the height, then for whichever of chain, sync state and head block is due. */
export function elProbe(client: ElClient, node: Node): ReturnType<Probe> {
  const chain = new CachedProbeValue<string>();
  const block = new CachedProbeValue<Head>();
  let syncGap = 0;
  let sinceSyncing = 0;

  return async ({ signal, refresh, maxLag }) => {
    const call = <T>(
      method: string,
      interpret: (value: unknown) => T | Unusable,
      params: readonly unknown[] = [],
      maxBytes = MAX_ANSWER_BYTES,
    ): Promise<Result<T>> => {
      const read = (result: Buffer): T | Unusable => interpret(parseJson(result));
      return client.call(method, params, { origin: 'probe', only: node, read, signal, maxBytes });
    };

    async function learnSyncGap(): Promise<void> {
      // A bad answer is followed up at once, so that it is neither stale nor believed alone.
      if (!refresh && syncGap <= maxLag && ++sinceSyncing < SYNCING_EVERY) return;
      sinceSyncing = 0;
      const gap = await call('eth_syncing', readSyncGap);
      if (gap.ok) syncGap = gap.value;
      else if (refresh || !isTransientError(gap.error)) syncGap = 0;
    }

    const height = await call('eth_blockNumber', readBlockNumber);
    if (!height.ok)
      return { kind: 'failed', detail: `eth_blockNumber failed: ${height.error.reason}` };
    const number = height.value;

    if (refresh) chain.invalidate();
    if (refresh || (block.value !== null && block.value.number !== number)) {
      block.value = null;
      block.invalidate();
    }
    const params = [toQuantity(number), false];
    await Promise.all([
      chain.learn(() => call('eth_chainId', readChainId)),
      learnSyncGap(),
      block.learn(
        () =>
          call(
            'eth_getBlockByNumber',
            (value) => readBlock(value, number),
            params,
            MAX_BLOCK_BYTES,
          ),
        // Behind a balancer, the node that told the height may not be the one asked for the block.
        (error) => error.reason === NO_BLOCK || isTransientError(error),
      ),
    ]);
    const head = block.value ?? { number, hash: null, time: null };
    return { kind: 'answered', head, chain: chain.value, syncGap, problems: [] };
  };
}

export function readBlockNumber(value: unknown): number | Unusable {
  return readQuantity(value) ?? new Unusable(`not a block number: ${describeValue(value)}`);
}

export function readChainId(value: unknown): string | Unusable {
  const isId = typeof value === 'string' && /^0x[0-9a-f]{1,64}$/i.test(value);
  return isId ? BigInt(value).toString() : new Unusable('not a chain id');
}

function readSyncGap(value: unknown): number {
  const current = readQuantity(field(value, 'currentBlock'));
  const highest = readQuantity(field(value, 'highestBlock'));
  return current === null || highest === null ? 0 : Math.max(0, highest - current);
}

function readBlock(value: unknown, number: number): Head | Unusable {
  if (value === null) return new Unusable(NO_BLOCK);
  if (readQuantity(field(value, 'number')) !== number) return new Unusable('another block');
  const seconds = readQuantity(field(value, 'timestamp'));
  return {
    number,
    hash: readBytes(field(value, 'hash'), 32),
    // A genesis block often has the time 0, which says nothing of its age.
    time: seconds && seconds <= MAX_TIMESTAMP ? seconds * 1000 : null,
  };
}
