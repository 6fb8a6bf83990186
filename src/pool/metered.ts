// Spares the nodes whose requests cost money, for as long as they only stand by.

import { isAvailable, nodeById, type HealthState } from '../health/state.js';
import type { Node } from './pool.js';

/** A beacon node's probe is three requests, and this keeps a day's under 10,000. */
const STANDBY_INTERVAL_MS = 35_000;
/** A head that stands still for this long may be a stall. For longer, it is a chain that is idle. */
const QUIET = { fromMs: 15_000, untilMs: 60_000, intervalMs: 5000 };

/**
 * How often a metered node is probed now. Its own interval can only lengthen the wait while it stands
 * by, and only shorten the wait while it is needed.
 */
export function meteredIntervalMs(
  id: number,
  state: HealthState,
  isMetered: (id: number) => boolean,
  { ownMs, globalMs }: { readonly ownMs: number; readonly globalMs: number },
  now: number,
): number {
  const usualMs = Math.min(ownMs, globalMs);
  const standbyMs = Math.max(ownMs, STANDBY_INTERVAL_MS);
  const active = nodeById(state, state.active);
  if (active === undefined || active.id === id || state.switching?.to === id) return usualMs;
  const hasFreeStandby = state.nodes.some(
    (node) => node !== active && isAvailable(node) && node.fault === null && !isMetered(node.id),
  );
  if (hasFreeStandby) return standbyMs;
  if (active.fault !== null) return usualMs;
  const quietMs = now - (active.report?.roseAt ?? -Infinity);
  const mayBeStalled = quietMs >= QUIET.fromMs && quietMs < QUIET.untilMs;
  return mayBeStalled ? Math.max(QUIET.intervalMs, usualMs) : standbyMs;
}

/** Of a route's nodes, those that are asked all at once: metered standbys only to make up `atLeast`. */
export function withoutSpareMetered(nodes: readonly Node[], atLeast = 2): readonly Node[] {
  // A route has the active node first, and its metered standbys last.
  return nodes.filter((node, at) => at < atLeast || !node.config.metered);
}
