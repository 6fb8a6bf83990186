// The data that the health rules work on: the settings, what a probe found, and what is known about
// each node. All of it is immutable.

import type { Config, Layer, Tier } from '../config/config.js';
import type { Fault } from './reasons.js';
import type { Head } from './snapshot.js';

/** The part of the config that the health rules read, the same for both layers. */
export interface Rules {
  readonly layer: Layer;
  readonly maxLag: number;
  readonly maxFailures: number;
  readonly minSuccesses: number;
  /** Null when failback is manual. */
  readonly failbackDelayMs: number | null;
  readonly serveStale: boolean;
  /** The configured identity; null to learn it from the nodes. */
  readonly chain: string | null;
}

/** A head younger than this shows that its node follows a live chain. */
export const FRESH_MS = 60_000;
export const MAX_BELIEVED_LEAD = 10_000;

export function rulesFor(layer: Layer, { global, el }: Config): Rules {
  return {
    layer,
    maxLag: layer === 'el' ? global.maxElLagBlocks : global.maxClLagSlots,
    maxFailures: global.healthCheckMaxFailures,
    minSuccesses: global.healthCheckMinSuccesses,
    failbackDelayMs: global.failback === 'auto' ? global.failbackDelayMs : null,
    serveStale: global.serveStale,
    chain: layer === 'el' ? (el.chainId?.toString() ?? null) : null,
  };
}

/** A problem that a beacon node reports about itself. */
export type ReportedProblem =
  | { readonly kind: 'not_ready'; readonly status: number }
  | { readonly kind: 'optimistic' }
  | { readonly kind: 'el_offline' };

export interface Answered {
  readonly kind: 'answered';
  readonly head: Head;
  /** The chain id or the genesis validators root; null while the node has never told. */
  readonly chain: string | null;
  /** How far behind the node says it is; 0 when it does not say. */
  readonly syncGap: number;
  readonly problems: readonly ReportedProblem[];
}

/** What one probe found. */
export type Observation = Answered | { readonly kind: 'failed'; readonly detail: string };

export interface Moment {
  /** Milliseconds that never run backwards. */
  readonly now: number;
  /** Milliseconds since 1970. */
  readonly wall: number;
}

export interface Member {
  /** Not the name: during a reload, a changed node and its successor share that. */
  readonly id: number;
  readonly name: string;
  readonly tier: Tier;
  readonly url: string;
}

/** A node's latest answer, and how its head came to be there. */
export interface ProbeResult extends Answered {
  readonly askedAt: number;
  /** The latest block time that the node told, which may be that of an earlier head. */
  readonly toldTime: number | null;
  /** When this head was first seen. */
  readonly seen: Moment;
  /** When the head last rose; null if it has not since the start, or since a reset. */
  readonly roseAt: number | null;
}

/** How many of a node's recent requests it was blamed for, and what went wrong with the last. */
export interface Blame {
  readonly blamed: number;
  readonly requests: number;
  readonly detail: string;
}

export interface Ejection extends Blame {
  readonly ms: number;
  readonly until: number;
}

/** All that is known about one node. */
export interface NodeHealth extends Member {
  /** A reload removed it, and it serves until its successor is ready. */
  readonly removed: boolean;
  readonly drained: boolean;
  readonly socketProblem: string | null;

  /** Null if it never answered. */
  readonly report: ProbeResult | null;
  /** Probes in a row that got no head. */
  readonly failedProbes: number;
  readonly probeMs: number | null;
  /** The open round still needs its probe. */
  readonly awaited: boolean;
  /** Its earliest head in the round: what the others' first checks are compared with. */
  readonly roundHead: number | null;

  readonly judged: boolean;
  readonly lag: number;
  /** Of the last check; null if that was good. */
  readonly fault: Fault | null;
  /** Checks in a row that ended like the last. */
  readonly streak: number;
  /** The verdict of the probes alone. */
  readonly passing: boolean;
  /** The ejection that is in force. */
  readonly ejection: Ejection | null;
  /** The latest ejection, also once it is over. */
  readonly lastEjection: Ejection | null;

  readonly healthy: boolean;
  readonly since: Moment;
}

/** A switch whose node is being prepared. */
export interface Switch {
  readonly to: number;
  /** The old node is still the active one. Otherwise `to` already is, and requests wait for it. */
  readonly planned: boolean;
}

/** The first probes after start-up or a reload. No new node gets a verdict until all have ended. */
export interface ProbeRound {
  readonly cause: 'startup' | 'reload';
}

/** One layer's whole state. Every change makes a new one. */
export interface HealthState {
  /** In the config's order; a removed node comes last. */
  readonly nodes: readonly NodeHealth[];
  readonly round: ProbeRound | null;
  readonly chain: string | null;
  /** False from the start, or a reload, until a node has told its chain. */
  readonly chainHeld: boolean;
  readonly active: number | null;
  readonly switching: Switch | null;
  readonly pinned: string | null;
}

export const INITIAL_STATE: HealthState = {
  nodes: [],
  round: null,
  chain: null,
  chainHeld: false,
  active: null,
  switching: null,
  pinned: null,
};

export function nodeById(state: HealthState, id: number | null): NodeHealth | undefined {
  return state.nodes.find((node) => node.id === id);
}

export function updateNode(
  state: HealthState,
  id: number,
  change: (node: NodeHealth) => NodeHealth,
): HealthState {
  return { ...state, nodes: state.nodes.map((old) => (old.id === id ? change(old) : old)) };
}

/** Whether traffic may be sent to the node in the ordinary way. */
export function isAvailable(node: NodeHealth): boolean {
  return node.healthy && !node.drained && !node.removed;
}

export function heightOf(node: NodeHealth): number {
  return node.report?.head.number ?? 0;
}
