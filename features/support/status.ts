export interface NodeStatus {
  readonly name: string;
  readonly is_healthy: boolean;
  readonly is_active: boolean;
  readonly is_drained: boolean;
  readonly is_pinned: boolean;
  readonly reason: string | null;
  readonly lag: number;
  readonly [field: string]: unknown;
}

export interface StatusEvent {
  readonly time: string;
  readonly layer: string | null;
  readonly kind: string;
  readonly node: string | null;
  readonly cause: string;
  readonly message: string;
}

/** The body of `/status`, as a client sees it. */
export interface Status {
  readonly status: 'ok' | 'degraded' | 'down';
  readonly el_active: string | null;
  readonly cl_active: string | null;
  readonly el_nodes: readonly NodeStatus[];
  readonly cl_nodes: readonly NodeStatus[];
  readonly events: readonly StatusEvent[];
  readonly [field: string]: unknown;
}
