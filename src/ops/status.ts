// Builds the `/status` document from the pools' snapshots, and keeps the recent events that it
// lists. Its field names are public, and docs/metrics.md describes them.
import type { Layer, Tier } from '../config/config.js';
import type { ReloadResult } from '../config/reload.js';
import type { LayerEvent, NodeView, Snapshot } from '../health/snapshot.js';
import type { Pool } from '../pool/pool.js';
import { describeState, type StateStatus, type StoreView } from './state.js';
import type { Details, NodeDetails, ValidatorDetails } from './node-details.js';
import type { LayerTraffic, NodeTrafficStatus, RequestsStatus } from './traffic.js';

export type Status = 'ok' | 'degraded' | 'down';

export interface NodeStatus {
  readonly name: string;
  readonly tier: Tier;
  readonly is_primary: boolean;
  readonly lag: number;
  readonly is_healthy: boolean;
  readonly is_active: boolean;
  readonly is_drained: boolean;
  readonly is_pinned: boolean;
  readonly reason: string;
  readonly since: string;
  readonly probe_latency_ms: number | null;
  readonly head_age_seconds: number | null;
  readonly head_hash: string | null;
  readonly peers: number | null;
  readonly ws_problem: string | null;
  readonly traffic: NodeTrafficStatus;
}

export interface ElNodeStatus extends NodeStatus, NodeDetails {
  readonly http_url: string;
  readonly block_number: number;
  readonly check_ok: boolean;
}

export interface ClNodeStatus extends NodeStatus, NodeDetails, ValidatorDetails {
  readonly url: string;
  readonly slot: number;
  readonly health_ok: boolean;
  readonly fork_warning: string | null;
}

export interface StatusEvent {
  readonly time: string;
  /** Null for a reload. */
  readonly layer: Layer | null;
  readonly kind: LayerEvent['kind'];
  /** In a switch, the node that serves afterwards. */
  readonly node: string | null;
  readonly cause: string;
  readonly message: string;
  /** Only in a health event. */
  readonly is_healthy?: boolean;
  /** Only in a switch. */
  readonly from?: string | null;
  readonly to?: string | null;
}

interface ReloadStatus {
  readonly time: string;
  readonly ok: boolean;
  readonly message: string;
  readonly needs_restart: readonly string[];
}

/** The body of `/status`. Times are ISO 8601 in UTC. */
export interface StatusDocument {
  readonly status: Status;
  readonly version: string;
  readonly time: string;
  readonly started_at: string;
  readonly is_stopping: boolean;
  /** Null when the layer is left out. */
  readonly el_status: Status | null;
  readonly el_reason: string | null;
  readonly el_active: string | null;
  readonly el_agreed: string | null;
  readonly el_chain: string | null;
  readonly el_chain_head: number;
  readonly el_failover_active: boolean;
  readonly cl_status: Status | null;
  readonly cl_reason: string | null;
  readonly cl_active: string | null;
  readonly cl_agreed: string | null;
  readonly cl_chain: string | null;
  readonly cl_chain_head: number;
  /** The validators whose fee recipient the proxy holds. */
  readonly validators: number;
  readonly el_requests: RequestsStatus;
  readonly cl_requests: RequestsStatus;
  readonly el_nodes: readonly ElNodeStatus[];
  readonly cl_nodes: readonly ClNodeStatus[];
  readonly state: StateStatus;
  readonly last_reload: ReloadStatus | null;
  /** Oldest first. */
  readonly events: readonly StatusEvent[];
}

interface StatusSources {
  readonly pools: Record<Layer, Pool>;
  readonly traffic: Record<Layer, LayerTraffic>;
  readonly trafficOf: (layer: Layer, node: string) => NodeTrafficStatus;
  readonly store: StoreView;
  readonly log: Pick<EventLog, 'events' | 'lastReload'>;
  readonly details: Details;
  readonly version: string;
  readonly startedAt: number;
  readonly wall: number;
  readonly isStopping: boolean;
  readonly forkWarning: (node: string) => string | null;
}

export function describeStatus(facts: StatusSources): StatusDocument {
  const { pools, traffic, trafficOf, details, log, wall } = facts;
  const el = { ...pools.el.snapshot, ...layerStatus(pools.el.snapshot, traffic) };
  const cl = { ...pools.cl.snapshot, ...layerStatus(pools.cl.snapshot, traffic) };
  return {
    status: worst([el, cl].filter(isConfigured)),
    version: facts.version,
    time: isoTime(wall),
    started_at: isoTime(facts.startedAt),
    is_stopping: facts.isStopping,
    el_status: isConfigured(el) ? el.status : null,
    el_reason: isConfigured(el) ? el.reason : null,
    el_active: el.active,
    el_agreed: el.agreed,
    el_chain: el.chain,
    el_chain_head: el.chainHead,
    el_failover_active: isFailoverActive(pools.el),
    cl_status: isConfigured(cl) ? cl.status : null,
    cl_reason: isConfigured(cl) ? cl.reason : null,
    cl_active: cl.active,
    cl_agreed: cl.agreed,
    cl_chain: cl.chain,
    cl_chain_head: cl.chainHead,
    validators: details.validators(),
    el_requests: traffic.el.describe(),
    cl_requests: traffic.cl.describe(),
    el_nodes: el.nodes.map((node) => ({
      ...describeNode(node, wall),
      ...details.ofNode('el', node.name),
      traffic: trafficOf('el', node.name),
      http_url: node.url,
      block_number: node.head?.number ?? 0,
      check_ok: node.checkOk,
    })),
    cl_nodes: cl.nodes.map((node) => ({
      ...describeNode(node, wall),
      ...details.ofNode('cl', node.name),
      ...details.ofBeaconNode(node.name),
      traffic: trafficOf('cl', node.name),
      url: node.url,
      slot: node.head?.number ?? 0,
      health_ok: node.checkOk,
      fork_warning: facts.forkWarning(node.name),
    })),
    state: describeState(facts.store),
    last_reload: log.lastReload,
    events: log.events,
  };
}

/** What the probes say, unless they say `ok` while clients' requests fail. */
export function layerStatus(
  { layer, status, reason }: Snapshot,
  traffic: Record<Layer, LayerTraffic>,
): Pick<Snapshot, 'status' | 'reason'> {
  const failing = status === 'ok' ? traffic[layer].whyFailing() : null;
  return failing === null
    ? { status, reason }
    : { status: 'degraded', reason: `${failing}; ${reason}` };
}

function isConfigured(snapshot: Snapshot): boolean {
  return snapshot.nodes.length > 0;
}

function worst(snapshots: readonly Snapshot[]): Status {
  const any = (status: Status): boolean => snapshots.some((layer) => layer.status === status);
  return any('down') ? 'down' : any('degraded') ? 'degraded' : 'ok';
}

function describeNode(node: NodeView, wall: number): Omit<NodeStatus, 'traffic'> {
  return {
    name: node.name,
    tier: node.tier,
    is_primary: node.tier === 'primary',
    is_healthy: node.healthy,
    is_active: node.active,
    is_drained: node.drained,
    is_pinned: node.pinned,
    reason: node.reason,
    since: isoTime(node.since),
    lag: node.lag,
    probe_latency_ms: node.probeMs === null ? null : Math.round(node.probeMs * 10) / 10,
    head_age_seconds: headAge(node, wall),
    head_hash: node.head?.hash ?? null,
    peers: node.peers,
    ws_problem: node.socketProblem,
  };
}

/**
 * A backup serves, or no primary is healthy. The second half is what the flag means in Chainbound's
 * Vixy, and keeps an alert on it from clearing when the backup dies too.
 */
export function isFailoverActive({ snapshot, route }: Pool): boolean {
  if (snapshot.onBackup) return true;
  // A primary that a reload removed is not listed, but serves until the new nodes are probed.
  if (snapshot.active !== null && !snapshot.nodes.some((node) => node.active)) return false;
  const healthy = snapshot.nodes.filter((node) => node.healthy);
  const isProbed = route.state !== 'waiting' || healthy.length > 0;
  return snapshot.nodes.length > 0 && isProbed && !healthy.some((node) => node.tier === 'primary');
}

/** Seconds since the node's head was made; null if it never reported one. */
export function headAge(node: NodeView, wall: number): number | null {
  // A block's timestamp may be ahead of our clock.
  return node.headSince === null ? null : Math.max(0, Math.round(wall - node.headSince)) / 1000;
}

/** Milliseconds since 1970 as ISO 8601 in UTC. */
export function isoTime(wall: number): string {
  return new Date(wall).toISOString();
}

const maxEvents = 100;
// A bad file's message lists every problem, and each poll of the page carries it.
const maxReloadEventLength = 1000;

/** The latest events of both layers and of reloads, oldest first. */
export class EventLog {
  readonly events: StatusEvent[] = [];
  lastReload: ReloadStatus | null = null;

  add(event: LayerEvent): void {
    const { at, layer, kind, cause, message } = event;
    const node = event.kind === 'switch' ? event.to : event.node;
    this.push({
      time: isoTime(at),
      layer,
      kind,
      node,
      cause,
      message,
      ...(event.kind === 'switch' && { from: event.from, to: event.to }),
      ...(event.kind === 'health' && { is_healthy: event.healthy }),
    });
  }

  addReload(result: ReloadResult, wall: number): void {
    const { ok, message } = result;
    const time = isoTime(wall);
    // A failed reload changes nothing, so what waited for a restart still does.
    const needsRestart = result.ok ? result.needsRestart : (this.lastReload?.needs_restart ?? []);
    this.lastReload = { time, ok, message, needs_restart: needsRestart };
    this.push({
      time,
      layer: null,
      kind: 'operator',
      node: null,
      cause: ok ? 'reload' : 'reload_failed',
      message:
        message.length > maxReloadEventLength
          ? `${message.slice(0, maxReloadEventLength)}…`
          : message,
    });
  }

  private push(event: StatusEvent): void {
    this.events.push(event);
    if (this.events.length > maxEvents) this.events.shift();
  }
}
