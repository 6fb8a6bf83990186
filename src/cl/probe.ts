// Probes a beacon node: its health, head and sync state every time, its peers when they are due, and
// its chain and clock once.

import type { Answered, BlockId, ReportedProblem } from '../health/state.js';
import { describeValue, field } from '../jsonrpc/json.js';
import type { Node } from '../pool/pool.js';
import type { Probe } from '../pool/prober.js';
import type { FetchOptions } from '../proxy/client.js';
import { Unusable, type Result } from '../proxy/errors.js';
import { CachedProbeValue } from '../proxy/probe-cache.js';
import { failedProbe, lookUp, PeerCount } from '../proxy/probe-facts.js';
import { ClClient, getRequest, type GetOptions } from './client.js';
import { asRoot, asUint } from './values.js';

export const HEALTH = '/eth/v1/node/health';
const HEADERS = '/eth/v1/beacon/headers';
export const HEAD = `${HEADERS}/head`;
/** Further below the head, a 404 may mean that the node was synced from a checkpoint. */
const EMPTY_SLOT_WITHIN = 64;
export const GENESIS = '/eth/v1/beacon/genesis';
const MAX_ANSWER_BYTES = 256 * 1024;
const DEFAULT_SLOT_MS = 12_000;
/** The last millisecond that a Date can hold. */
const MAX_TIME = 8.64e15;

interface Header {
  readonly slot: number;
  readonly root: string | null;
  readonly parentRoot: string | null;
  readonly isOptimistic: boolean;
}

interface Genesis {
  readonly root: string | null;
  readonly time: number | null;
}

type SyncState = Pick<Answered, 'syncGap' | 'isSyncing' | 'problems'>;

export function clProbe(client: ClClient, node: Node): ReturnType<Probe> {
  const genesis = new CachedProbeValue<Genesis>();
  const slotMs = new CachedProbeValue<number>();
  const sync = new CachedProbeValue<SyncState>();

  const peers = new PeerCount();

  return async ({ signal, refresh, lookups = [] }) => {
    const options = { origin: 'probe', only: node, signal, maxBytes: MAX_ANSWER_BYTES } as const;
    const get = <T>(path: string, read: GetOptions<T>['read']): Promise<Result<T>> =>
      client.get(path, { ...options, read });

    const health = await client.send(getRequest(HEALTH), options);
    if (!health.ok) return failedProbe(HEALTH, health.error);
    // A node that is not ready is asked all the same: it may be the last resort.
    const header = await get(HEAD, readHeader);
    if (!header.ok) return failedProbe(HEAD, header.error);
    const { slot, root: hash, parentRoot, isOptimistic } = header.value;

    async function blockAt(number: number): Promise<BlockId | null> {
      const found = await get(`${HEADERS}/${number}`, readHeader);
      if (found.ok) {
        // For an empty slot, some nodes give the block before it.
        if (found.value.slot < number) return { number, hash: null };
        return found.value.slot === number && found.value.root
          ? { number, hash: found.value.root }
          : null;
      }
      const isEmpty = found.error.status === 404 && slot - number <= EMPTY_SLOT_WITHIN;
      if (!isEmpty) return null;
      // A gateway that serves no header by slot answers 404 for every slot.
      return (await get(`${HEADERS}/${slot}`, readHeader)).ok ? { number, hash: null } : null;
    }

    if (refresh) for (const cached of [genesis, slotMs]) cached.invalidate();
    if (refresh || sync.value !== null) sync.invalidate();
    sync.value = null;
    const [found, peerCount] = await Promise.all([
      lookUp(lookups, slot, blockAt),
      peers.learn(() => get('/eth/v1/node/peer_count', readPeerCount), refresh),
      sync.learn(() => get('/eth/v1/node/syncing', readSyncState)),
      genesis.learn(() => get(GENESIS, readGenesis)),
      slotMs.learn(() => get('/eth/v1/config/spec', readSlotMs)),
    ]);

    const time = timeOf(slot, genesis.value, slotMs.value);
    return {
      kind: 'answered',
      head: { number: slot, hash, time },
      chain: genesis.value?.root ?? null,
      ...(parentRoot !== null && { parentHash: parentRoot }),
      ...found,
      ...peerCount,
      ...withProblems(sync.value, isOptimistic, health.value.status),
    };
  };
}

export function askClVersion(client: ClClient, options: FetchOptions): Promise<Result<string>> {
  const read = (json: unknown): string | null => {
    const version = field(json, 'data', 'version');
    return typeof version === 'string' ? version : null;
  };
  return client.get('/eth/v1/node/version', { ...options, read });
}

function withProblems(sync: SyncState | null, isOptimistic: boolean, status: number): SyncState {
  const problems = [...(sync?.problems ?? [])];
  if (isOptimistic) problems.push({ kind: 'optimistic' });
  if (status !== 200) problems.push({ kind: 'not_ready', status });
  return { syncGap: 0, ...sync, problems };
}

export function readHeader(json: unknown): Header | Unusable {
  const told = field(json, 'data', 'header', 'message', 'slot');
  const slot = asUint(told);
  if (slot === null) return new Unusable(`not a slot: ${describeValue(told)}`);
  const isOptimistic = field(json, 'execution_optimistic') === true;
  const parentRoot = asRoot(field(json, 'data', 'header', 'message', 'parent_root'));
  return { slot, root: asRoot(field(json, 'data', 'root')), parentRoot, isOptimistic };
}

function readPeerCount(value: unknown): number | null {
  return asUint(field(value, 'data', 'connected'));
}

function timeOf(slot: number, genesis: Genesis | null, slotMs: number | null): number | null {
  const time = (genesis?.time ?? Infinity) + slot * (slotMs ?? DEFAULT_SLOT_MS);
  return time <= MAX_TIME ? time : null;
}

function readSyncState(value: unknown): SyncState | null {
  const data = field(value, 'data');
  if (typeof data !== 'object' || data === null) return null;
  const problems: ReportedProblem[] = [];
  if (field(data, 'el_offline') === true) problems.push({ kind: 'el_offline' });
  if (field(data, 'is_optimistic') === true) problems.push({ kind: 'optimistic' });
  // Empty slots also make a distance, so it counts only while the node calls itself syncing.
  if (field(data, 'is_syncing') !== true) return { syncGap: 0, problems };
  return { syncGap: asUint(field(data, 'sync_distance')) ?? 0, isSyncing: true, problems };
}

export function readGenesis(value: unknown): Genesis | null {
  const root = asRoot(field(value, 'data', 'genesis_validators_root'));
  const seconds = asUint(field(value, 'data', 'genesis_time'));
  if (root === null && seconds === null) return null;
  return { root, time: seconds === null ? null : seconds * 1000 };
}

export function readSlotMs(value: unknown): number | null {
  const seconds = asUint(field(value, 'data', 'SECONDS_PER_SLOT')) ?? 0;
  return asUint(field(value, 'data', 'SLOT_DURATION_MS')) || seconds * 1000 || null;
}
