// Selects the active node. It stays until it is unhealthy, or until a planned switch is due, in
// which the old node serves on while the next one is prepared.

import { agreedNode } from './agreement.js';
import { betterThanSyncing, weighHeads } from './checks.js';
import { disagree, isOutvoted } from './forks.js';
import { hasCaughtUp, relieves } from './lateness.js';
import type { SwitchCause } from './snapshot.js';
import {
  heightOf,
  isAvailable,
  isOnChain,
  nodeById,
  type HealthState,
  type Moment,
  type NodeHealth,
  type ProbeRound,
  type Rules,
} from './state.js';

const PLANNED: readonly SwitchCause[] = [
  'failback',
  'drain',
  'pin',
  'reload',
  'late',
  'no_peers',
  'agreement',
];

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
 * Available nodes in the order of choice: best tier, highest head, the config's order. After them
 * all come the nodes whose finality is behind or that lack fee recipients, and then those that are
 * likely on their way out: with a handicap, outvoted, or silent.
 */
export function rankAvailable({ nodes }: HealthState): NodeHealth[] {
  return nodes.filter(isAvailable).sort((a, b) => grade(a) - grade(b) || heightOf(b) - heightOf(a));
}

function grade(node: NodeHealth): number {
  const flaws = [
    node.failedProbes > 0,
    isOutvoted(node),
    !!node.handicap,
    !node.isPrepared,
    node.lacksFinality,
    node.tier === 'backup',
  ];
  return flaws.reduce((sum, hasFlaw) => 2 * sum + Number(hasFlaw), 0);
}

/** Which node should be active. `closed` is the round that has just been judged, if one has. */
export function choose(
  state: HealthState,
  closed: ProbeRound | null,
  rules: Rules,
  at: Moment,
): Choice {
  const own = chooseAlone(state, closed, rules, at);
  const agreed = agreedNode(state, rules, at);
  if (agreed === undefined || agreed === own.node) return own;
  // A pin is the operator's word, and a removed node waits for its successor's verdict.
  const isPin = own.node?.name === state.pinned && isAvailable(own.node);
  if (isPin || own.node?.removed) return own;
  const active = nodeById(state, state.active);
  return { node: agreed, cause: active && isAvailable(active) ? 'agreement' : own.cause };
}

/** This replica's vote: the healthy node that it would choose if the agreed one were active here. */
export function voteOf(state: HealthState, rules: Rules, at: Moment): string | null {
  const active = agreedNode(state, rules, at)?.id ?? state.active;
  const { node } = chooseAlone({ ...state, active }, null, rules, at);
  return node?.healthy ? node.name : null;
}

function chooseAlone(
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
    const relief = bestOf(
      ranked.filter((node) => relieves(state, node, active, rules, at)),
      state,
    );
    if (relief && active.handicap) return { node: relief, cause: active.handicap.kind };
    const due = ranked.filter((node) => (failbackAt(state, node, rules) ?? Infinity) <= at.now);
    return { node: firstOf(due, state, rules) ?? active, cause: 'failback' };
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
  return { node: firstOf(ranked, state, rules) ?? lastResort(state, rules, at), cause };
}

/** When traffic is due to return from the active node to `node`; null if it is not going to. */
export function failbackAt(state: HealthState, node: NodeHealth, rules: Rules): number | null {
  const active = nodeById(state, state.active);
  const { failbackDelayMs } = rules;
  if (failbackDelayMs === null || active === undefined) return null;
  const isPreferred = rules.isOrdered
    ? state.nodes.indexOf(node) < state.nodes.indexOf(active)
    : active.tier === 'backup' && node.tier === 'primary';
  if (!isPreferred) return null;
  if (!isAvailable(node) || node.fault !== null) return null;
  if (node.lacksFinality && !active.lacksFinality) return null;
  if (node.isPrepared === false && active.isPrepared !== false) return null;
  if (disagree(state, node, active) || !hasCaughtUp(state, node, active, rules)) return null;
  return Math.max(node.since.now, node.handicappedAt ?? -Infinity) + failbackDelayMs;
}

/** A node that is being prepared is not dropped because a peer has pulled a block ahead. */
function bestOf(ranked: readonly NodeHealth[], { switching }: HealthState): NodeHealth | undefined {
  const [best] = ranked;
  const incoming = ranked.find(({ id }) => id === switching?.to);
  return best && incoming && grade(incoming) === grade(best) ? incoming : best;
}

/** The best node. With ordered failback, the first in the file that is as good and not behind it. */
function firstOf(
  ranked: readonly NodeHealth[],
  state: HealthState,
  rules: Rules,
): NodeHealth | undefined {
  const best = bestOf(ranked, state);
  if (!rules.isOrdered || best === undefined || best.id === state.switching?.to) return best;
  const isAsGood = (node: NodeHealth): boolean =>
    ranked.includes(node) && grade(node) === grade(best) && hasCaughtUp(state, node, best, rules);
  return state.nodes.find((node) => node === best || isAsGood(node));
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
  const candidates = weighHeads(state, at).believed.filter(
    (node) =>
      !node.drained &&
      node.fork?.kind !== 'lost' &&
      (rules.serveStale || !betterThanSyncing(state, node, rules, at)),
  );
  const answering = candidates.filter((node) => node.failedProbes === 0);
  const best = answering.find((node) => rules.serveStale || node.lag === 0);

  // The serving node is left by the same margins as a healthy one, or two would trade places at
  // every block.
  const serving = candidates.find((node) => node.id === state.active);
  if (serving === undefined || serving.failedProbes >= rules.maxFailures) return best;
  const lag = rules.serveStale ? heightOf(best ?? serving) - heightOf(serving) : serving.lag;
  return lag <= rules.maxLag ? serving : best;
}
