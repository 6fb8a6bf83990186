// The health reducer, the same for both layers. `step` takes a state, one input and the time, and
// gives the next state with its events. It does no I/O: the pool feeds it and acts on the result.

import { divergedAt, settleDivergence } from './agreement.js';
import { check, eject, observe, settleVerdicts, type Probed } from './checks.js';
import { forkEvents, healthEvents, switchEvent, warningEvents } from './events.js';
import { awaitsLookup, countsAgainst, disagree, needsNewComparison, settleForks } from './forks.js';
import { findChain, knownChain } from './identity.js';
import { lateAt, settleLateness } from './lateness.js';
import { choose, failbackAt, selectActive } from './select.js';
import type { LayerEvent } from './snapshot.js';
import {
  heightOf,
  nodeById,
  updateNode,
  type Blame,
  type HealthState,
  type KnownChain,
  type Member,
  type Moment,
  type NodeHealth,
  type ProbeRound,
  type Rules,
} from './state.js';

export type Input =
  | {
      readonly kind: 'nodes';
      readonly members: readonly Member[];
      readonly cause: ProbeRound['cause'];
    }
  | ({ readonly kind: 'probed' } & Probed)
  /** The node was blamed for too many of its recent requests. */
  | ({ readonly kind: 'eject'; readonly id: number } & Blame)
  | { readonly kind: 'socket'; readonly id: number; readonly problem: string | null }
  | { readonly kind: 'finality'; readonly id: number; readonly isBehind: boolean }
  | { readonly kind: 'fee_recipients'; readonly id: number; readonly isPrepared: boolean | null }
  | { readonly kind: 'drain'; readonly id: number; readonly drained: boolean }
  | { readonly kind: 'pin'; readonly name: string | null }
  /** Another process learned this chain before this one learned any. */
  | { readonly kind: 'chain'; readonly known: KnownChain }
  | { readonly kind: 'agreed'; readonly names: readonly string[] }
  /** The node of the state's switch is ready. */
  | { readonly kind: 'prepared' }
  | { readonly kind: 'time' };

export interface Stepped {
  readonly state: HealthState;
  readonly events: readonly LayerEvent[];
}

/** What follows from one input, for either layer. */
export function step(old: HealthState, input: Input, rules: Rules, at: Moment): Stepped {
  const noted = applyInput(old, input, rules, at);
  const judged = settleLateness(settleVerdicts(closeRound(noted, rules, at), at), rules, at);
  const events = [...healthEvents(old, judged, rules, at), ...forkEvents(old, judged, rules, at)];
  const { state, cause } = selectActive(judged, judged.round ? null : noted.round, rules, at);

  if (state.active !== old.active) {
    const [from, to] = [nodeById(state, old.active), nodeById(state, state.active)];
    // A planned switch is named for the cause that it has at its end, which may not be its first.
    const why = input.kind === 'prepared' ? choose(old, null, rules, at).cause : cause;
    events.push(switchEvent(from, to, why, rules, at));
  }
  const nodes = state.nodes.filter(({ id, removed }) => !removed || id === state.active);
  const next = settleDivergence({ ...state, nodes }, at);
  return { state: next, events: [...events, ...warningEvents(old, next, rules, at)] };
}

/** The next time after `now` at which a `time` input may change something, or a probe falls due. */
export function nextDeadline(state: HealthState, rules: Rules, now: number): number | null {
  const deadlines = state.nodes
    .flatMap((node) => [node.ejection?.until, failbackAt(state, node, rules)])
    .concat(recheckAt(state, rules), divergedAt(state))
    .filter((time): time is number => typeof time === 'number' && time > now && time < Infinity);
  return deadlines.length > 0 ? Math.min(...deadlines) : null;
}

/** The nodes that should be probed ahead of their turn, because a verdict waits for them. */
export function probesDue(state: HealthState, rules: Rules, now: number): number[] {
  const active = nodeById(state, state.active);
  const isDue = (node: NodeHealth): boolean => {
    if (node === active && recheckAt(state, rules) <= now) return true;
    if (state.nodes.some((low) => needsNewComparison(state, node, low, rules))) return true;
    const isActiveLate = active && (active.report?.askedAt ?? 0) >= lateAt(active, node, rules);
    return (isActiveLate && awaitsLookup(state, node, active, rules)) || leads(state, node, rules);
  };
  return state.nodes.filter(isDue).map(({ id }) => id);
}

/** When a probe of the active node would first be able to find it late; Infinity if none would. */
function recheckAt(state: HealthState, rules: Rules): number {
  const active = nodeById(state, state.active);
  if (!active?.report || !active.healthy || active.failedProbes > 0) return Infinity;
  if (active.name === state.pinned) return Infinity;
  const { askedAt } = active.report;
  const times = state.nodes
    .filter(
      (rival) => !disagree(state, active, rival) || countsAgainst(state, rival, active, rules),
    )
    .map((rival) => lateAt(active, rival, rules));
  return Math.min(...times.filter((time) => time > askedAt));
}

/** The node is far ahead of another, and it is not yet known whether on the same chain. */
function leads(state: HealthState, node: NodeHealth, rules: Rules): boolean {
  return state.nodes.some(
    (low) => heightOf(node) - heightOf(low) > rules.maxLag && awaitsLookup(state, node, low, rules),
  );
}

function applyInput(state: HealthState, input: Input, rules: Rules, at: Moment): HealthState {
  switch (input.kind) {
    case 'nodes':
      return settleForks(openRound(state, input.members, input.cause, at), rules, at);
    case 'probed':
      return observe(state, input, rules, at);
    case 'eject':
      return eject(state, input.id, input, at);
    case 'socket':
      return updateNode(state, input.id, (node) => ({ ...node, socketProblem: input.problem }));
    case 'finality':
      return updateNode(state, input.id, (node) => ({ ...node, lacksFinality: input.isBehind }));
    case 'fee_recipients':
      return updateNode(state, input.id, (node) => ({ ...node, isPrepared: input.isPrepared }));
    case 'drain':
      return updateNode(state, input.id, (node) => ({ ...node, drained: input.drained }));
    case 'pin':
      return { ...state, pinned: input.name };
    case 'chain':
      return {
        ...state,
        chain: state.chain ?? input.known.chain,
        chainHeld: false,
        known: input.known,
      };
    case 'agreed':
      return { ...state, agreed: input.names };
    case 'prepared':
      return { ...state, active: state.switching?.to ?? state.active, switching: null };
    case 'time':
      return state;
  }
}

/** Takes on a set of nodes, at start-up or in a reload. Known ones keep their health. */
export function openRound(
  state: HealthState,
  members: readonly Member[],
  cause: ProbeRound['cause'],
  at: Moment,
): HealthState {
  const nodes = members.map((member): NodeHealth => {
    const known = nodeById(state, member.id);
    if (known) {
      const roundHead = known.report ? heightOf(known) : null;
      const awaited = known.failedProbes === 0;
      return { ...known, ...member, removed: false, awaited, roundHead };
    }
    // A drain belongs to the node's name, so it outlasts a change of URL.
    const drained = state.nodes.some((old) => old.name === member.name && old.drained);
    return { ...UNKNOWN, ...member, drained, since: at };
  });
  const active = nodeById(state, state.active);
  if (active && !members.some(({ id }) => id === active.id)) {
    nodes.push({ ...active, removed: true, awaited: false });
  }
  const pinned = members.some(({ name }) => name === state.pinned) ? state.pinned : null;
  return { ...state, nodes, pinned, round: { cause }, chainHeld: false, known: knownChain(state) };
}

/** Once no probe is awaited: settles the layer's chain, and gives each new node its verdict. */
export function closeRound(state: HealthState, rules: Rules, at: Moment): HealthState {
  if (state.round === null && state.chainHeld) return state;
  if (state.nodes.some((node) => node.awaited)) return state;
  // One more probe tells whether a leader is ahead of the new nodes or on a fork.
  if (state.round && state.nodes.some((node) => leads(state, node, rules))) return state;

  const closed: HealthState = {
    ...state,
    nodes: state.nodes.map((node) => ({ ...node, judged: true })),
    round: null,
    ...findChain(state, rules),
  };
  // Verdicts that were reached on another chain are void.
  const moved = state.chain !== null && closed.chain !== state.chain;
  const nodes = state.nodes.map((node): NodeHealth => {
    if (node.judged && !moved) return node;
    const { lag, fault } = check(closed, node, (rival) => rival.roundHead, rules, at);
    const passing = fault === null && !node.removed;
    return { ...node, judged: true, lag, fault, streak: 1, passing };
  });
  return { ...closed, nodes };
}

const UNKNOWN = {
  removed: false,
  socketProblem: null,
  lacksFinality: false,
  isPrepared: true,
  report: null,
  failedProbes: 0,
  probeMs: null,
  awaited: true,
  roundHead: null,
  judged: false,
  lag: 0,
  fault: null,
  streak: 0,
  passing: false,
  ejection: null,
  lastEjection: null,
  fork: null,
  handicap: null,
  handicappedAt: null,
  lastLateAt: null,
  healthy: false,
  lapses: [],
} as const;
