import type { Answered, ReportedProblem } from '../health/state.js';
import { describeValue, field } from '../jsonrpc/json.js';
import type { Node } from '../pool/pool.js';
import type { Probe } from '../pool/prober.js';
import { Unusable, type Result } from '../proxy/errors.js';
import { CachedProbeValue } from '../proxy/probe-cache.js';
import { ClClient, getRequest, type GetOptions } from './client.js';
import { asRoot, asUint } from './values.js';

export const HEALTH = '/eth/v1/node/health';
export const HEAD = '/eth/v1/beacon/headers/head';
export const GENESIS = '/eth/v1/beacon/genesis';
const MAX_ANSWER_BYTES = 256 * 1024;
const DEFAULT_SLOT_MS = 12_000;
/** The last millisecond that a Date can hold. */
const MAX_TIME = 8.64e15;

interface Header {
  readonly slot: number;
  readonly root: string | null;
  readonly isOptimistic: boolean;
}

interface Genesis {
  readonly root: string | null;
  readonly time: number | null;
}

type SyncState = Pick<Answered, 'syncGap' | 'problems'>;

/** Asks for health and head, then for the sync state and, once, for the chain and its clock. */
export function clProbe(client: ClClient, node: Node): ReturnType<Probe> {
  const genesis = new CachedProbeValue<Genesis>();
  const slotMs = new CachedProbeValue<number>();
  const sync = new CachedProbeValue<SyncState>();

  return async ({ signal, refresh }) => {
    const options = { origin: 'probe', only: node, signal, maxBytes: MAX_ANSWER_BYTES } as const;
    const get = <T>(path: string, read: GetOptions<T>['read']): Promise<Result<T>> =>
      client.get(path, { ...options, read });

    const health = await client.send(getRequest(HEALTH), options);
    if (!health.ok) return { kind: 'failed', detail: `${HEALTH} failed: ${health.error.reason}` };
    // A node that is not ready is asked all the same: it may be the last resort.
    const header = await get(HEAD, readHeader);
    if (!header.ok) return { kind: 'failed', detail: `${HEAD} failed: ${header.error.reason}` };
    const { slot, root: hash, isOptimistic } = header.value;

    if (refresh) for (const cached of [genesis, slotMs]) cached.invalidate();
    if (refresh || sync.value !== null) sync.invalidate();
    sync.value = null;
    await Promise.all([
      sync.learn(() => get('/eth/v1/node/syncing', readSyncState)),
      genesis.learn(() => get(GENESIS, readGenesis)),
      slotMs.learn(() => get('/eth/v1/config/spec', readSlotMs)),
    ]);

    const time = timeOf(slot, genesis.value, slotMs.value);
    return {
      kind: 'answered',
      head: { number: slot, hash, time },
      chain: genesis.value?.root ?? null,
      ...withProblems(sync.value, isOptimistic, health.value.status),
    };
  };
}

function withProblems(sync: SyncState | null, isOptimistic: boolean, status: number): SyncState {
  const problems = [...(sync?.problems ?? [])];
  if (isOptimistic) problems.push({ kind: 'optimistic' });
  if (status !== 200) problems.push({ kind: 'not_ready', status });
  return { syncGap: sync?.syncGap ?? 0, problems };
}

export function readHeader(json: unknown): Header | Unusable {
  const told = field(json, 'data', 'header', 'message', 'slot');
  const slot = asUint(told);
  if (slot === null) return new Unusable(`not a slot: ${describeValue(told)}`);
  const isOptimistic = field(json, 'execution_optimistic') === true;
  return { slot, root: asRoot(field(json, 'data', 'root')), isOptimistic };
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
  const gap = field(data, 'is_syncing') === true ? asUint(field(data, 'sync_distance')) : 0;
  return { syncGap: gap ?? 0, problems };
}

export function readGenesis(value: unknown): Genesis | null {
  const root = asRoot(field(value, 'data', 'genesis_validators_root'));
  const seconds = asUint(field(value, 'data', 'genesis_time'));
  if (root === null && seconds === null) return null;
  return { root, time: seconds === null ? null : seconds * 1000 };
}

function readSlotMs(value: unknown): number | null {
  const seconds = asUint(field(value, 'data', 'SECONDS_PER_SLOT')) ?? 0;
  return asUint(field(value, 'data', 'SLOT_DURATION_MS')) || seconds * 1000 || null;
}
