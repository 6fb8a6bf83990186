import type { Layer } from '../config/config.js';
import type { SwitchCause } from '../health/snapshot.js';
import type { BreakCause, ErrorKind, RefusalReason } from '../lib/counters.js';
import { Durations } from './durations.js';

export class NodeTally {
  readonly durations = new Durations();
  healthChanges = 0;
}

export class LayerTally {
  /** By name; exactly the configured nodes. */
  readonly nodes = new Map<string, NodeTally>();
  readonly switches: Record<SwitchCause, number> = {
    startup: 0,
    unhealthy: 0,
    recovered: 0,
    failback: 0,
    drain: 0,
    pin: 0,
    reload: 0,
  };
  readonly errors: Record<ErrorKind, number> = {
    no_node: 0,
    all_failed: 0,
    deadline: 0,
    overloaded: 0,
    too_large: 0,
    behind: 0,
  };
  readonly brokenStreams: Record<BreakCause, number> = {
    gap_too_wide: 0,
    gap_unfillable: 0,
    chain_reset: 0,
    response_cut: 0,
  };
  retries = 0;
  rescues = 0;
  backfilled = 0;
  slowClients = 0;
}

/**
 * Everything that is counted. Each label value is listed with a 0, because Prometheus sees no
 * increase in a series that first appears at 1.
 */
export class Tally {
  readonly layers: Record<Layer, LayerTally> = { el: new LayerTally(), cl: new LayerTally() };
  readonly refused: Record<RefusalReason, number> = {
    bad_request: 0,
    unauthorized: 0,
    forbidden: 0,
    limit: 0,
  };
  readonly sockets = { active: 0, total: 0 };
  readonly subscriptions = { active: 0, total: 0 };
  readonly messages = { upstream: 0, downstream: 0 };
  readonly reconnections = { success: 0, failed: 0 };
  readonly reloads = { success: 0, failed: 0 };
  failovers = 0;
  filters = 0;
  eventStreams = 0;
  socketNode: string | null = null;
  lastReloadOk = true;
  restartKeys = 0;
}
