// Probes an execution node. Each call may be metered, so only the height is asked every time. The
// head's block is asked for when the height has changed, and the rest when it is due.

import type { Head } from '../health/snapshot.js';
import type { Answered } from '../health/state.js';
import { describeValue, field, parseJson } from '../jsonrpc/json.js';
import type { Node } from '../pool/pool.js';
import type { Probe } from '../pool/prober.js';
import type { FetchOptions } from '../proxy/client.js';
import { Unusable, type FetchError, type Result } from '../proxy/errors.js';
import { CachedProbeValue, isTransientError } from '../proxy/probe-cache.js';
import { failedProbe, lookUp, PeerCount } from '../proxy/probe-facts.js';
import { ElClient } from './client.js';
import { readBytes, readQuantity, toQuantity } from './hex.js';

const SYNCING_EVERY = 10;
const MAX_ANSWER_BYTES = 256 * 1024;
/** A block lists its transactions' hashes. */
const MAX_BLOCK_BYTES = 4 * 1024 * 1024;
/** The last second that a Date can hold. */
const MAX_TIMESTAMP = 8.64e12;

/** A node that gives no block in this many probes is judged by its height alone. */
const BLOCKLESS_AFTER = 3;

const NO_BLOCK = 'no block';

type SyncState = Pick<Answered, 'syncGap' | 'isSyncing'>;
const NOT_SYNCING: SyncState = { syncGap: 0 };

interface Block extends Head {
  readonly parentHash: string | null;
}

type Ask = <T>(
  method: string,
  interpret: (value: unknown) => T | Unusable,
  params?: readonly unknown[],
  maxBytes?: number,
) => Promise<Result<T>>;

export function elProbe(client: ElClient, node: Node): ReturnType<Probe> {
  const chain = new CachedProbeValue<string>();
  const peers = new PeerCount();
  const headBlock = new HeadBlock();
  let sync = NOT_SYNCING;
  let sinceSyncing = 0;

  return async ({ signal, refresh, lookups = [] }) => {
    const ask: Ask = (method, interpret, params = [], maxBytes = MAX_ANSWER_BYTES) =>
      client.call(method, params, {
        origin: 'probe',
        only: node,
        read: (result) => interpret(parseJson(result)),
        signal,
        maxBytes,
      });

    async function learnSyncState(): Promise<void> {
      // A syncing node is asked every time, so that it is back as soon as it has caught up.
      if (!refresh && !sync.isSyncing && ++sinceSyncing < SYNCING_EVERY) return;
      sinceSyncing = 0;
      const told = await ask('eth_syncing', readSyncState);
      if (told.ok) sync = told.value;
      else if (refresh || !isTransientError(told.error)) sync = NOT_SYNCING;
    }

    const height = await ask('eth_blockNumber', readBlockNumber);
    if (!height.ok) return failedProbe('eth_blockNumber', height.error);

    if (refresh) chain.invalidate();
    const [head, found, peerCount] = await Promise.all([
      headBlock.learn(ask, height.value, refresh, lookups.includes(height.value)),
      lookUp(lookups, height.value, async (number) => {
        const block = await askBlock(ask, number);
        return block.ok && block.value.hash !== null ? { number, hash: block.value.hash } : null;
      }),
      peers.learn(() => ask('net_peerCount', readPeerCount), refresh),
      chain.learn(() => ask('eth_chainId', readChainId)),
      learnSyncState(),
    ]);
    const facts = { ...head, ...found, ...peerCount, ...sync };
    return { kind: 'answered', ...facts, chain: chain.value, problems: [] };
  };
}

export function askElVersion(client: ElClient, options: FetchOptions): Promise<Result<string>> {
  const read = (result: Buffer): string | Unusable => {
    const version = parseJson(result);
    return typeof version === 'string' ? version : new Unusable('not a version');
  };
  return client.call('web3_clientVersion', [], { ...options, read });
}

type HeadFacts = Pick<Answered, 'head' | 'lastBlock' | 'blockFailed' | 'parentHash'>;

/** Finds the block of a node's height or, if the node only claims that height, its real head. */
class HeadBlock {
  private readonly cached = new CachedProbeValue<Block>();
  private last: Block | null = null;
  private claimed = 0;
  private failures = 0;

  async learn(ask: Ask, number: number, refresh: boolean, isWanted: boolean): Promise<HeadFacts> {
    const { cached } = this;
    // Behind a balancer, the node that told the height may not be the one asked for the block.
    const isTransient = (error: FetchError): boolean =>
      error.reason === NO_BLOCK || isTransientError(error);
    const wasBelow = cached.value !== null && cached.value.number < this.claimed;
    this.claimed = number;
    const isNew =
      refresh || (cached.value !== null && (isWanted || cached.value.number !== number));
    if (isNew) {
      cached.value = null;
      cached.invalidate();
    }
    let isDenied = wasBelow || !isNew;
    if (!isDenied) {
      await cached.learn(async () => {
        const block = await askBlock(ask, number);
        isDenied = !block.ok && block.error.status === 200 && isTransient(block.error);
        return block;
      }, isTransient);
    }
    if (isDenied) await cached.learn(() => askBlock(ask, 'latest'), isTransient);

    this.failures = cached.value ? 0 : this.failures + 1;
    if (cached.value || refresh || this.failures >= BLOCKLESS_AFTER) this.last = cached.value;
    const claim = { number, hash: null, time: null };
    if (this.last === null || (this.last.number > number && !cached.value)) return { head: claim };
    const { parentHash, ...block } = this.last;
    const parent = parentHash === null ? {} : { parentHash };
    if (block.number >= number) return { head: block, ...parent };
    return { head: claim, lastBlock: block, blockFailed: cached.value === null, ...parent };
  }
}

function askBlock(ask: Ask, id: number | 'latest'): Promise<Result<Block>> {
  const params = [id === 'latest' ? id : toQuantity(id), false];
  return ask('eth_getBlockByNumber', (value) => readBlock(value, id), params, MAX_BLOCK_BYTES);
}

function readPeerCount(value: unknown): number | Unusable {
  return readQuantity(value) ?? new Unusable('not a peer count');
}

export function readBlockNumber(value: unknown): number | Unusable {
  return readQuantity(value) ?? new Unusable(`not a block number: ${describeValue(value)}`);
}

export function readChainId(value: unknown): string | Unusable {
  const isId = typeof value === 'string' && /^0x[0-9a-f]{1,64}$/i.test(value);
  return isId ? BigInt(value).toString() : new Unusable('not a chain id');
}

function readSyncState(value: unknown): SyncState {
  if (typeof value !== 'object' || value === null) return NOT_SYNCING;
  const current = readQuantity(field(value, 'currentBlock'));
  const highest = readQuantity(field(value, 'highestBlock'));
  const syncGap = current === null || highest === null ? 0 : Math.max(0, highest - current);
  return { syncGap, isSyncing: true };
}

function readBlock(value: unknown, id: number | 'latest'): Block | Unusable {
  if (value === null) return new Unusable(NO_BLOCK);
  const number = readQuantity(field(value, 'number'));
  if (number === null || (id !== 'latest' && number !== id)) return new Unusable('another block');
  const seconds = readQuantity(field(value, 'timestamp'));
  return {
    number,
    hash: readBytes(field(value, 'hash'), 32),
    parentHash: readBytes(field(value, 'parentHash'), 32),
    // A genesis block often has the time 0, which says nothing of its age.
    time: seconds && seconds <= MAX_TIMESTAMP ? seconds * 1000 : null,
  };
}
