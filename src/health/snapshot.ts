// The read-only view of a layer's health that `/status`, the metrics and the request path use, with
// the layer's status and the reason for it.

import type { Layer, Tier } from '../config/config.js';
import { describeDivergence } from './agreement.js';
import { countedHead, reasonOf, weighHeads, type Heads } from './checks.js';
import { isOutvoted } from './forks.js';
import { describeDisagreement } from './identity.js';
import { isUnconfirmed } from './leaps.js';
import { describeReason, describeTie, type Reason } from './reasons.js';
import {
  FRESH_MS,
  heightOf,
  isAvailable,
  nodeById,
  type Head,
  type HealthState,
  type Moment,
  type NodeHealth,
  type Rules,
} from './state.js';

export type { Head };

export interface NodeView {
  readonly name: string;
  readonly tier: Tier;
  /** Scheme, host and port. */
  readonly url: string;
  /** The latest that the node reported; null if it never answered. */
  readonly head: Head | null;
  /** The head's time, else when it was first seen; milliseconds since 1970. */
  readonly headSince: number | null;
  /** The highest head that counts for this node: its block is known, verified and on no minority fork. */
  readonly countedHead: number | null;
  /** More nodes follow another chain. That may be an ordinary reorg, until `onLosingFork`. */
  readonly outvoted: boolean;
  readonly onLosingFork: boolean;
  /** Probes in a row that got no head. */
  readonly failedProbes: number;
  /** It has leapt ahead of the others, and is not believed. */
  readonly isUnconfirmed: boolean;
  /** Null if the node does not tell. */
  readonly peers: number | null;
  readonly lag: number;
  /** The last probe got a proper answer, whatever the lag. */
  readonly checkOk: boolean;
  readonly healthy: boolean;
  readonly active: boolean;
  readonly drained: boolean;
  readonly pinned: boolean;
  /** A sentence: "12 blocks behind geth-2, limit 5". */
  readonly reason: string;
  /** The tag of that reason. */
  readonly cause: Reason['kind'];
  /** When `healthy` last changed; milliseconds since 1970. */
  readonly since: number;
  readonly probeMs: number | null;
  /** What is wrong with the node's `ws_url`, if anything is known to be. */
  readonly socketProblem: string | null;
}

/** One layer at one moment. */
export interface Snapshot {
  readonly layer: Layer;
  readonly status: 'ok' | 'degraded' | 'down';
  /** A sentence that says why the layer has this status. */
  readonly reason: string;
  readonly active: string | null;
  /** The active node is a backup. */
  readonly onBackup: boolean;
  /** The nodes are split evenly between two chains. */
  readonly isSplit: boolean;
  /** The chain id or the genesis validators root; null until it is known. */
  readonly chain: string | null;
  /** A node is on another chain, and the config does not say which one is right. */
  readonly hasDisagreement: boolean;
  /** The node that the replicas have agreed on; null while this one hears no other. */
  readonly agreed: string | null;
  /** This replica serves from another node than that. */
  readonly hasDiverged: boolean;
  /** 0 until a node has answered. */
  readonly chainHead: number;
  /** Empty when the layer is left out of the config. */
  readonly nodes: readonly NodeView[];
}

export type SwitchCause =
  | 'startup'
  | 'unhealthy'
  | 'recovered'
  | 'failback'
  | 'drain'
  | 'pin'
  | 'reload'
  | 'late'
  | 'no_peers'
  | 'agreement';

interface EventBase {
  /** Milliseconds since 1970. */
  readonly at: number;
  readonly layer: Layer;
  /** A whole sentence, with the node and the reason. */
  readonly message: string;
}

export type LayerEvent =
  | (EventBase & {
      readonly kind: 'health';
      readonly node: string;
      readonly healthy: boolean;
      /** The reason's tag. */
      readonly cause: string;
    })
  | (EventBase & {
      readonly kind: 'switch';
      readonly from: string | null;
      readonly to: string | null;
      readonly cause: SwitchCause;
    })
  | (EventBase & {
      readonly kind: 'chain';
      readonly node: string | null;
      readonly cause:
        'fork_tie' | 'fork_tie_ended' | 'false_height' | 'disagreement' | 'disagreement_ended';
    })
  | (EventBase & {
      readonly kind: 'replica';
      readonly node: null;
      readonly cause: 'diverged' | 'diverged_ended';
    })
  | (EventBase & {
      readonly kind: 'operator';
      readonly node: string | null;
      readonly cause: 'drain' | 'undrain' | 'pin' | 'unpin';
    });

/** A chain whose clock is behind ours is not standing still if it has just risen. */
const JUST_ROSE_MS = 5000;

export function takeSnapshot(state: HealthState, rules: Rules, at: Moment): Snapshot {
  const heads = weighHeads(state, at);
  const { believed } = heads;
  // Where every head is optimistic, the highest still says more than 0.
  const top = believed.find((node) => countedHead(state, node, heads, rules)) ?? believed[0];
  const chainHead = top ? heightOf(top) : 0;
  const active = nodeById(state, state.active);
  const { status, reason } = assess(state, believed, rules, at);
  const [disagreement, divergence] = [
    describeDisagreement(state, rules),
    describeDivergence(state, rules),
  ];
  // Clients read why a layer is down, so then the warnings are left to the log and the events.
  const warnings =
    status === 'down' ? [] : [disagreement, divergence].filter((one) => one !== null);
  return {
    layer: rules.layer,
    status: warnings.length > 0 ? 'degraded' : status,
    reason: [...warnings, reason].join('; '),
    chain: state.chain,
    hasDisagreement: disagreement !== null,
    agreed: state.agreed[0] ?? null,
    hasDiverged: divergence !== null,
    active: active?.name ?? null,
    onBackup: active?.tier === 'backup',
    isSplit: describeTie(state, rules.layer) !== null,
    chainHead,
    nodes: state.nodes
      .filter((node) => !node.removed)
      .map((node) => viewOf(state, node, heads, chainHead, rules)),
  };
}

function viewOf(
  state: HealthState,
  node: NodeHealth,
  heads: Heads,
  chainHead: number,
  rules: Rules,
): NodeView {
  const { report } = node;
  const reason = reasonOf(node, rules);
  const answers = report !== null && node.failedProbes === 0;
  return {
    name: node.name,
    tier: node.tier,
    url: node.url,
    head: report?.head ?? null,
    headSince: report ? (report.head.time ?? report.seen.wall) : null,
    countedHead: countedHead(state, node, heads, rules)?.number ?? null,
    outvoted: isOutvoted(node),
    isUnconfirmed: isUnconfirmed(state, node, rules),
    failedProbes: node.failedProbes,
    onLosingFork: node.fork?.kind === 'lost',
    peers: answers ? (report.peers ?? null) : null,
    lag: answers ? node.lag : Math.max(0, chainHead - heightOf(node)),
    checkOk: answers && !report.problems.some(({ kind }) => kind === 'not_ready'),
    healthy: node.healthy,
    active: node.id === state.active,
    drained: node.drained,
    pinned: node.name === state.pinned,
    reason: describeReason(reason, rules.layer),
    cause: reason.kind,
    since: node.since.wall,
    probeMs: node.probeMs,
    socketProblem: node.socketProblem,
  };
}

function assess(
  state: HealthState,
  believed: readonly NodeHealth[],
  rules: Rules,
  at: Moment,
): Pick<Snapshot, 'status' | 'reason'> {
  const active = nodeById(state, state.active);
  if (active === undefined) return { status: 'down', reason: whyDown(state, rules) };
  if (!active.healthy) {
    const why = describeReason(reasonOf(active, rules), rules.layer);
    const reason = `no healthy node; ${active.name} serves as a last resort (${why})`;
    return { status: 'degraded', reason };
  }
  const tie = describeTie(state, rules.layer);
  if (tie !== null) return { status: 'degraded', reason: tie };
  const age = standstillAge(believed, active, at);
  if (age !== null) {
    const head = `${rules.layer === 'el' ? 'block' : 'slot'} ${heightOf(active)}`;
    const reason = `every node stands still at ${head}: the head is ${Math.floor(age / 1000)} s old`;
    return { status: 'degraded', reason };
  }
  const role = active.tier === 'backup' ? `the backup ${active.name}` : active.name;
  const standbys = state.nodes.filter((node) => node !== active && isAvailable(node)).length;
  const ready = `${standbys || 'no'} other node${standbys > 1 ? 's' : ''}`;
  return { status: 'ok', reason: `${role} serves, with ${ready} standing by` };
}

/** Clients read this too, so it holds nothing that a node said. */
function whyDown({ nodes }: HealthState, { layer }: Rules): string {
  const kind = `${layer.toUpperCase()} node`;
  if (nodes.length === 0) return `no ${kind} is configured`;
  if (nodes.some((node) => !node.judged)) return `waiting for the first probes of the ${kind}s`;
  const drained = nodes.some((node) => node.healthy);
  return `no healthy ${kind}${drained ? ' that is not drained' : ''}`;
}

/** The head's age, if every node that answers has stood at the active node's for too long. */
function standstillAge(
  believed: readonly NodeHealth[],
  active: NodeHealth,
  at: Moment,
): number | null {
  const { report } = active;
  if (report === null) return null;
  const age = Math.max(at.wall - (report.head.time ?? at.wall), at.now - report.seen.now);
  if (age < FRESH_MS || at.now - (report.roseAt ?? -Infinity) < JUST_ROSE_MS) return null;
  const peers = believed.filter((node) => node.healthy && node.failedProbes === 0);
  return peers.every((node) => heightOf(node) === heightOf(active)) ? age : null;
}
