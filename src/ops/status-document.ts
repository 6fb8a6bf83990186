import type { Layer, Tier } from '../config/config.js';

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
  readonly ws_problem: string | null;
}

export interface ElNodeStatus extends NodeStatus {
  readonly http_url: string;
  readonly block_number: number;
  readonly check_ok: boolean;
}

export interface ClNodeStatus extends NodeStatus {
  readonly url: string;
  readonly slot: number;
  readonly health_ok: boolean;
}

export interface StatusEvent {
  readonly time: string;
  /** Null for a reload. */
  readonly layer: Layer | null;
  readonly kind: 'health' | 'switch' | 'operator';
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

export interface ReloadStatus {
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
  readonly el_chain_head: number;
  readonly el_failover_active: boolean;
  readonly cl_status: Status | null;
  readonly cl_reason: string | null;
  readonly cl_active: string | null;
  readonly cl_chain_head: number;
  readonly el_nodes: readonly ElNodeStatus[];
  readonly cl_nodes: readonly ClNodeStatus[];
  readonly last_reload: ReloadStatus | null;
  /** Oldest first. */
  readonly events: readonly StatusEvent[];
}
