import type { Layer } from '../config/config.js';
import type { NodeView, Snapshot } from '../health/snapshot.js';
import type { Pool } from '../pool/pool.js';
import type { EventLog } from './event-log.js';
import { headAge } from './head-age.js';
import { isFailoverActive } from './is-failover-active.js';
import { isoTime } from './iso-time.js';
import type { NodeStatus, Status, StatusDocument } from './status-document.js';

interface Facts {
  readonly pools: Record<Layer, Pool>;
  readonly log: EventLog;
  readonly version: string;
  readonly startedAt: number;
  readonly wall: number;
  readonly isStopping: boolean;
}

export function describeStatus(facts: Facts): StatusDocument {
  const { pools, log, wall } = facts;
  const el = pools.el.snapshot;
  const cl = pools.cl.snapshot;
  return {
    status: worst([el, cl].filter(isConfigured)),
    version: facts.version,
    time: isoTime(wall),
    started_at: isoTime(facts.startedAt),
    is_stopping: facts.isStopping,
    el_status: isConfigured(el) ? el.status : null,
    el_reason: isConfigured(el) ? el.reason : null,
    el_active: el.active,
    el_chain_head: el.chainHead,
    el_failover_active: isFailoverActive(pools.el),
    cl_status: isConfigured(cl) ? cl.status : null,
    cl_reason: isConfigured(cl) ? cl.reason : null,
    cl_active: cl.active,
    cl_chain_head: cl.chainHead,
    el_nodes: el.nodes.map((node) => ({
      ...describeNode(node, wall),
      http_url: node.url,
      block_number: node.head?.number ?? 0,
      check_ok: node.checkOk,
    })),
    cl_nodes: cl.nodes.map((node) => ({
      ...describeNode(node, wall),
      url: node.url,
      slot: node.head?.number ?? 0,
      health_ok: node.checkOk,
    })),
    last_reload: log.lastReload,
    events: log.events,
  };
}

function isConfigured(snapshot: Snapshot): boolean {
  return snapshot.nodes.length > 0;
}

function worst(snapshots: readonly Snapshot[]): Status {
  const any = (status: Status): boolean => snapshots.some((layer) => layer.status === status);
  return any('down') ? 'down' : any('degraded') ? 'degraded' : 'ok';
}

function describeNode(node: NodeView, wall: number): NodeStatus {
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
    ws_problem: node.socketProblem,
  };
}
