// How one replica follows what the replicas have agreed on. It serves from the first node of
// `state.agreed` that it can use. If that is not the very first, it has diverged, and says so.

import { reasonOf } from './checks.js';
import { describeReason } from './reasons.js';
import {
  FRESH_MS,
  isAvailable,
  nodeById,
  type HealthState,
  type Moment,
  type NodeHealth,
  type Rules,
} from './state.js';

/** Replicas notice a dead node up to a probe apart, and that is not worth a warning. */
const DIVERGED_AFTER_MS = 2000;
/** The wait for a flapping node when failback is manual. */
const DEFAULT_CALM_MS = 10_000;

/** The node that this replica should serve from for the others' sake, if there is one. */
export function agreedNode(state: HealthState, rules: Rules, at: Moment): NodeHealth | undefined {
  const active = nodeById(state, state.active);
  // A replica that must move anyway gains nothing by avoiding a node that has flapped.
  const mustMove = active === undefined || !isAvailable(active);
  const canUse = (node: NodeHealth): boolean =>
    isAvailable(node) &&
    (node === active || (node.fault === null && (mustMove || !isFlapping(node, rules, at))));
  return state.agreed
    .flatMap((name) => state.nodes.filter((node) => node.name === name))
    .find(canUse);
}

/** A node that has failed twice within a minute must stay healthy for the failback delay. */
function isFlapping({ lapses, since }: NodeHealth, rules: Rules, { now }: Moment): boolean {
  const [last = Infinity, earlier = -Infinity] = lapses;
  return last - earlier < FRESH_MS && now - since.now < (rules.failbackDelayMs ?? DEFAULT_CALM_MS);
}

/** Notes since when this replica has been neither on the agreed node nor on its way there. */
export function settleDivergence(state: HealthState, { now }: Moment): HealthState {
  const [agreed] = state.agreed;
  const next = nodeById(state, state.switching?.to ?? state.active);
  if (agreed === undefined || next === undefined || next.name === agreed) {
    return state.divergence ? { ...state, divergence: null } : state;
  }
  const since = state.divergence?.since ?? now;
  return { ...state, divergence: { since, isLasting: now - since >= DIVERGED_AFTER_MS } };
}

export function divergedAt({ divergence }: HealthState): number | null {
  return divergence && divergence.since + DIVERGED_AFTER_MS;
}

/** Null unless this replica has diverged for long enough to say so. */
export function describeDivergence(state: HealthState, rules: Rules): string | null {
  if (!state.divergence?.isLasting) return null;
  const [agreed] = state.agreed;
  const node = state.nodes.find(({ name }) => name === agreed);
  let why = "is not in this replica's config";
  if (node && isAvailable(node) && node.fault === null) {
    const isPinned = nodeById(state, state.active)?.name === state.pinned;
    why = isPinned ? 'is not the pinned node' : 'has failed too often here to be used again yet';
  } else if (node) {
    why = `cannot be used here (${describeReason(reasonOf(node, rules), rules.layer)})`;
  }
  const active = nodeById(state, state.active)?.name;
  return `this replica serves from ${active}: the replicas have agreed on ${agreed}, which ${why}`;
}
