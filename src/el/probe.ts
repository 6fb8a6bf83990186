import type { Head } from '../health/snapshot.js';
import { field } from '../jsonrpc/json.js';
import { CachedProbeValue, type Probe, type ProbeContext } from '../pool/prober.js';
import { describeValue, readJson, type Read } from '../pool/read-json.js';
import { JSON_HEADERS, jsonRequest } from './calls/json-request.js';
import { readBytes, readQuantity, toQuantity } from './hex.js';

const SYNCING_EVERY = 10;
const MAX_ANSWER_BYTES = 256 * 1024;
/** A block lists its transactions' hashes. */
const MAX_BLOCK_BYTES = 4 * 1024 * 1024;
/** The last second that a Date can hold. */
const MAX_TIMESTAMP = 8.64e12;

/** Asks for the height, then for whichever of chain, sync state and head block is due. */
export const elProbe: Probe = () => {
  const chain = new CachedProbeValue<string>();
  const block = new CachedProbeValue<Head>();
  let syncGap = 0;
  let sinceSyncing = 0;

  async function learnSyncGap({ fetch, refresh, maxLag }: ProbeContext): Promise<void> {
    // A bad answer is followed up at once, so that it is neither stale nor believed alone.
    if (!refresh && syncGap <= maxLag && ++sinceSyncing < SYNCING_EVERY) return;
    sinceSyncing = 0;
    const read = await call(fetch, 'eth_syncing');
    if (read.ok) syncGap = readSyncGap(read.value);
    else if (refresh || !read.passing) syncGap = 0;
  }

  return async (context) => {
    const { fetch, refresh } = context;
    const read = await call(fetch, 'eth_blockNumber');
    const number = read.ok ? readQuantity(read.value) : null;
    if (number === null) {
      const problem = read.ok ? `not a block number: ${describeValue(read.value)}` : read.problem;
      return { kind: 'failed', detail: `eth_blockNumber failed: ${problem}` };
    }

    if (refresh) chain.invalidate();
    if (refresh || (block.value !== null && block.value.number !== number)) {
      block.value = null;
      block.invalidate();
    }
    const askBlock = (): Promise<Read> =>
      call(fetch, 'eth_getBlockByNumber', [toQuantity(number), false], MAX_BLOCK_BYTES);
    await Promise.all([
      chain.learn(() => call(fetch, 'eth_chainId'), readChainId),
      learnSyncGap(context),
      block.learn(
        () => askBlock().then(expectBlock),
        (value) => readBlock(value, number),
      ),
    ]);
    const head = block.value ?? { number, hash: null, time: null };
    return { kind: 'answered', head, chain: chain.value, syncGap, problems: [] };
  };
};

async function call(
  fetch: ProbeContext['fetch'],
  method: string,
  params: readonly unknown[] = [],
  maxBytes = MAX_ANSWER_BYTES,
): Promise<Read> {
  const body = Buffer.from(JSON.stringify({ jsonrpc: '2.0', id: 1, method, params }));
  const fetched = await fetch(jsonRequest(body, JSON_HEADERS), maxBytes);
  const read = readJson(fetched, maxBytes);
  if (!read.ok) return read;

  const [id, result, error] = ['id', 'result', 'error'].map((key) => field(read.value, key));
  if (error !== undefined && error !== null) {
    const code = field(error, 'code');
    const problem = `error ${describeValue(field(error, 'message') ?? error)}`;
    return { ok: false, problem, passing: code !== -32601 };
  }
  if (result === undefined) {
    return { ok: false, problem: 'the answer is not a JSON-RPC reply', passing: false };
  }
  if (id === 1 || id === '1') return { ok: true, value: result };
  return {
    ok: false,
    problem: `the reply has an unknown id: ${describeValue(id)}`,
    passing: false,
  };
}

/** Behind a balancer, the node that told the height may not be the one asked for the block. */
function expectBlock(read: Read): Read {
  return read.ok && read.value === null ? { ok: false, problem: 'no block', passing: true } : read;
}

function readChainId(value: unknown): string | null {
  const isId = typeof value === 'string' && /^0x[0-9a-f]{1,64}$/i.test(value);
  return isId ? BigInt(value).toString() : null;
}

function readSyncGap(value: unknown): number {
  const current = readQuantity(field(value, 'currentBlock'));
  const highest = readQuantity(field(value, 'highestBlock'));
  return current === null || highest === null ? 0 : Math.max(0, highest - current);
}

function readBlock(value: unknown, number: number): Head | null {
  if (readQuantity(field(value, 'number')) !== number) return null;
  const seconds = readQuantity(field(value, 'timestamp'));
  return {
    number,
    hash: readBytes(field(value, 'hash'), 32),
    // A genesis block often has the time 0, which says nothing of its age.
    time: seconds && seconds <= MAX_TIMESTAMP ? seconds * 1000 : null,
  };
}
