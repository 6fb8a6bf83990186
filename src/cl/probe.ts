import type { Answered, ReportedProblem } from '../health/state.js';
import { field } from '../jsonrpc/json.js';
import { CachedProbeValue, type Probe } from '../pool/prober.js';
import { describeValue, readJson, type Read } from '../pool/read-json.js';
import type { Fetched } from '../upstream/fetch-whole.js';
import { asRoot, asUint } from './values.js';

const HEALTH = '/eth/v1/node/health';
const HEAD = '/eth/v1/beacon/headers/head';
const MAX_ANSWER_BYTES = 256 * 1024;
const DEFAULT_SLOT_MS = 12_000;
/** The last millisecond that a Date can hold. */
const MAX_TIME = 8.64e15;
const HEADERS = ['accept', 'application/json'];

interface Genesis {
  readonly root: string | null;
  readonly time: number | null;
}

type SyncState = Pick<Answered, 'syncGap' | 'problems'>;

/** Asks for health and head, then for the sync state and, once, for the chain and its clock. */
export const clProbe: Probe = () => {
  const genesis = new CachedProbeValue<Genesis>();
  const slotMs = new CachedProbeValue<number>();
  const sync = new CachedProbeValue<SyncState>();

  return async ({ fetch, refresh }) => {
    const send = (path: string): Promise<Fetched> =>
      fetch({ method: 'GET', path, headers: HEADERS, body: null }, MAX_ANSWER_BYTES);
    const get = async (path: string): Promise<Read> => readJson(await send(path), MAX_ANSWER_BYTES);

    const health = await send(HEALTH);
    if (!health.ok) return { kind: 'failed', detail: `${HEALTH} failed: ${health.reason}` };
    // A node that is not ready is asked all the same: it may be the last resort.
    const header = await get(HEAD);
    if (!header.ok) return { kind: 'failed', detail: `${HEAD} failed: ${header.problem}` };
    const told = field(header.value, 'data', 'header', 'message', 'slot');
    const slot = asUint(told);
    if (slot === null) {
      return { kind: 'failed', detail: `${HEAD} failed: not a slot: ${describeValue(told)}` };
    }

    if (refresh) for (const fact of [genesis, slotMs]) fact.invalidate();
    if (refresh || sync.value !== null) sync.invalidate();
    sync.value = null;
    await Promise.all([
      sync.learn(() => get('/eth/v1/node/syncing'), readSyncState),
      genesis.learn(() => get('/eth/v1/beacon/genesis'), readGenesis),
      slotMs.learn(() => get('/eth/v1/config/spec'), readSlotMs),
    ]);

    const hash = asRoot(field(header.value, 'data', 'root'));
    const time = timeOf(slot, genesis.value, slotMs.value);
    return {
      kind: 'answered',
      head: { number: slot, hash, time },
      chain: genesis.value?.root ?? null,
      ...withDoubts(sync.value, header.value, health.status),
    };
  };
};

function withDoubts(sync: SyncState | null, header: unknown, status: number): SyncState {
  const problems = [...(sync?.problems ?? [])];
  if (field(header, 'execution_optimistic') === true) problems.push({ kind: 'optimistic' });
  if (status !== 200) problems.push({ kind: 'not_ready', status });
  return { syncGap: sync?.syncGap ?? 0, problems };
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

function readGenesis(value: unknown): Genesis | null {
  const root = asRoot(field(value, 'data', 'genesis_validators_root'));
  const seconds = asUint(field(value, 'data', 'genesis_time'));
  if (root === null && seconds === null) return null;
  return { root, time: seconds === null ? null : seconds * 1000 };
}

function readSlotMs(value: unknown): number | null {
  const seconds = asUint(field(value, 'data', 'SECONDS_PER_SLOT')) ?? 0;
  return asUint(field(value, 'data', 'SLOT_DURATION_MS')) || seconds * 1000 || null;
}
