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
  const { entry, cause } = choose(state, closed, rules, at);
  const { switching } = state;
  if (entry === undefined) return { state: { ...state, active: null, switching: null }, cause };
  if (entry.id === state.active) {
    return { state: switching?.planned ? { ...state, switching: null } : state, cause };
  }

  const oldCanServe =
    nodeById(state, state.active)?.healthy === true && switching?.planned !== false;
  const planned = oldCanServe && PLANNED.includes(cause);
  if (planned && switching?.to === entry.id) return { state, cause };
  const active = planned ? state.active : entry.id;
  return { state: { ...state, active, switching: { to: entry.id, planned } }, cause };
}

export interface Choice {
  /** Undefined when no node may serve. */
  readonly entry: NodeHealth | undefined;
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

function grade({ failedProbes: failedProbes, tier }: NodeHealth): number {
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
  if (pinned) return { entry: pinned, cause: active && isAvailable(active) ? 'pin' : cause };

  if (active && isAvailable(active)) {
    const due = ranked.filter((entry) => (failbackAt(active, entry, rules) ?? Infinity) <= at.now);
    return { entry: bestOf(due, state) ?? active, cause: 'failback' };
  }
  // A removed node serves on until the nodes that replace it are judged.
  if (active?.removed && state.round && !active.drained) {
    const isResort = ranked.length === 0 && active.failedProbes === 0 && isOnChain(state, active);
    if (active.healthy || isResort) return { entry: active, cause };
  }
  if (cause === 'startup' || cause === 'reload') {
    // Among nodes that are judged together, heights differ only by who answered last.
    const inOrder = state.nodes.filter(isAvailable).sort((a, b) => grade(a) - grade(b));
    const successor = inOrder.find(({ name }) => name === active?.name);
    return { entry: successor ?? bestOf(inOrder, state) ?? lastResort(state, rules, at), cause };
  }
  return { entry: bestOf(ranked, state) ?? lastResort(state, rules, at), cause };
}

/** When traffic is due to return from `active` to `entry`; null if it is not going to. */
export function failbackAt(
  active: NodeHealth,
  entry: NodeHealth,
  { failbackDelayMs }: Rules,
): number | null {
  if (failbackDelayMs === null || active.tier !== 'backup' || entry.tier !== 'primary') return null;
  return isAvailable(entry) && entry.fault === null ? entry.since.now + failbackDelayMs : null;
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
  const candidates = weighHeads(state, at).believed.filter((entry) => !entry.drained);
  const answering = candidates.filter((entry) => entry.failedProbes === 0);
  const best = answering.find((entry) => rules.serveStale || entry.lag === 0);

  // The serving node is left by the same margins as a healthy one, or two would trade places at
  // every block.
  const serving = candidates.find((entry) => entry.id === state.active);
  if (serving === undefined || serving.failedProbes >= rules.maxFailures) return best;
  const lag = rules.serveStale ? heightOf(best ?? serving) - heightOf(serving) : serving.lag;
  return lag <= rules.maxLag ? serving : best;
}
