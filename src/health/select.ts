// Selects the active node. It stays until it is unhealthy, or until a planned switch is due, in
// which the old node serves on while the next one is prepared.

import { isOnChain, weighHeads } from './checks.js';
import type { SwitchCause } from './snapshot.js';
import {
  heightOf,
  isAvailable,
  nodeById,
  type HealthState,
  type Moment,
  type NodeHealth,
  type ProbeRound,
  type Rules,
} from './state.js';

const PLANNED: readonly SwitchCause[] = ['failback', 'drain', 'pin', 'reload'];

/** Begins, keeps or calls off a switch, so that the state heads for the node that should serve. */
export function selectActive(
  state: HealthState,
  closed: ProbeRound | null,
  rules: Rules,
  at: Moment,
): { readonly state: HealthState; readonly cause: SwitchCause } {
  const { node, cause } = choose(state, closed, rules, at);
  const { switching } = state;
  if (node === undefined) return { state: { ...state, active: null, switching: null }, cause };
  if (node.id === state.active) {
    return { state: switching?.planned ? { ...state, switching: null } : state, cause };
  }

  const oldCanServe =
    nodeById(state, state.active)?.healthy === true && switching?.planned !== false;
  const planned = oldCanServe && PLANNED.includes(cause);
  if (planned && switching?.to === node.id) return { state, cause };
  const active = planned ? state.active : node.id;
  return { state: { ...state, active, switching: { to: node.id, planned } }, cause };
}

export interface Choice {
  /** Undefined when no node may serve. */
  readonly node: NodeHealth | undefined;
  /** Why, should that not be the active node. */
  readonly cause: SwitchCause;
}

/**
 * Available nodes in the order of choice: best tier, highest head, the config's order. A node whose
 * last probe failed comes after them all, since it is most likely on its way out.
 */
export function rankAvailable({ nodes }: HealthState): NodeHealth[] {
  return nodes.filter(isAvailable).sort((a, b) => grade(a) - grade(b) || heightOf(b) - heightOf(a));
}

function grade({ failedProbes, tier }: NodeHealth): number {
  return (failedProbes > 0 ? 2 : 0) + (tier === 'backup' ? 1 : 0);
}

/** Which node should be active. `closed` is the round that has just been judged, if one has. */
export function choose(
  state: HealthState,
  closed: ProbeRound | null,
  rules: Rules,
  at: Moment,
): Choice {
  const active = nodeById(state, state.active);
  const ranked = rankAvailable(state);
  const cause = causeOfLeaving(active, closed);

  const pinned = ranked.find(({ name }) => name === state.pinned);
  if (pinned) return { node: pinned, cause: active && isAvailable(active) ? 'pin' : cause };

  if (active && isAvailable(active)) {
    const due = ranked.filter((node) => (failbackAt(active, node, rules) ?? Infinity) <= at.now);
    return { node: bestOf(due, state) ?? active, cause: 'failback' };
  }
  // A removed node serves on until the nodes that replace it are judged.
  if (active?.removed && state.round && !active.drained) {
    const isResort = ranked.length === 0 && active.failedProbes === 0 && isOnChain(state, active);
    if (active.healthy || isResort) return { node: active, cause };
  }
  if (cause === 'startup' || cause === 'reload') {
    // In a first round of probes, heights differ only by which node answered last.
    const inOrder = state.nodes.filter(isAvailable).sort((a, b) => grade(a) - grade(b));
    const successor = inOrder.find(({ name }) => name === active?.name);
    return { node: successor ?? bestOf(inOrder, state) ?? lastResort(state, rules, at), cause };
  }
  return { node: bestOf(ranked, state) ?? lastResort(state, rules, at), cause };
}

/** When traffic is due to return from `active` to `node`; null if it is not going to. */
export function failbackAt(
  active: NodeHealth,
  node: NodeHealth,
  { failbackDelayMs }: Rules,
): number | null {
  if (failbackDelayMs === null || active.tier !== 'backup' || node.tier !== 'primary') return null;
  return isAvailable(node) && node.fault === null ? node.since.now + failbackDelayMs : null;
}

/** A node that is being prepared is not dropped because a peer has pulled a block ahead. */
function bestOf(ranked: readonly NodeHealth[], { switching }: HealthState): NodeHealth | undefined {
  const [best] = ranked;
  const incoming = ranked.find(({ id }) => id === switching?.to);
  return best && incoming && grade(incoming) === grade(best) ? incoming : best;
}

function causeOfLeaving(active: NodeHealth | undefined, closed: ProbeRound | null): SwitchCause {
  if (active === undefined) return closed?.cause ?? 'recovered';
  if (active.removed) return 'reload';
  return active.drained && active.healthy ? 'drain' : 'unhealthy';
}

/** The node that serves when none is healthy, if any may. A drained node never does. */
export function lastResort(state: HealthState, rules: Rules, at: Moment): NodeHealth | undefined {
  if (rules.layer === 'el' && !rules.serveStale) return undefined;
  // Highest head first, then the config's order.
  const candidates = weighHeads(state, at).believed.filter((node) => !node.drained);
  const answering = candidates.filter((node) => node.failedProbes === 0);
  const best = answering.find((node) => rules.serveStale || node.lag === 0);

  // The serving node is left by the same margins as a healthy one, or two would trade places at
  // every block.
  const serving = candidates.find((node) => node.id === state.active);
  if (serving === undefined || serving.failedProbes >= rules.maxFailures) return best;
  const lag = rules.serveStale ? heightOf(best ?? serving) - heightOf(serving) : serving.lag;
  return lag <= rules.maxLag ? serving : best;
}
