// The data that the health rules work on: the settings, what a probe found, and what is known about
// each node. All of it is immutable.

import type { Config, Layer, Tier } from '../config/config.js';

/** The part of the config that the health rules read, the same for both layers. */
export interface Rules {
  readonly layer: Layer;
  readonly maxLag: number;
  /** 0 when no node is left for being late or for losing its peers. */
  readonly maxHeadDelayMs: number;
  readonly maxFailures: number;
  readonly minSuccesses: number;
  /** Null when failback is manual. */
  readonly failbackDelayMs: number | null;
  /** Traffic returns to any node that is earlier in the file, and not only from a backup. */
  readonly isOrdered: boolean;
  readonly serveStale: boolean;
  /** The configured identity; null to learn it from the nodes. */
  readonly chain: string | null;
}

/** A head younger than this shows that its node follows a live chain. */
export const FRESH_MS = 60_000;
export const MAX_BELIEVED_LEAD = 10_000;

export function rulesFor(layer: Layer, { global, el, network }: Config): Rules {
  return {
    layer,
    maxLag: layer === 'el' ? global.maxElLagBlocks : global.maxClLagSlots,
    maxHeadDelayMs: global.maxHeadDelayMs,
    maxFailures: global.healthCheckMaxFailures,
    minSuccesses: global.healthCheckMinSuccesses,
    failbackDelayMs: global.failback === 'manual' ? null : global.failbackDelayMs,
    isOrdered: global.failback === 'ordered',
    serveStale: global.serveStale,
    chain: (layer === 'el' ? el.chainId?.toString() : network?.root) ?? null,
  };
}

/** A problem that a beacon node reports about itself. */
export type ReportedProblem =
  | { readonly kind: 'not_ready'; readonly status: number }
  | { readonly kind: 'optimistic' }
  | { readonly kind: 'el_offline' };

/** Why a check is bad. */
export type Fault =
  | ReportedProblem
  | { readonly kind: 'probe_failed'; readonly detail: string }
  | { readonly kind: 'wrong_chain'; readonly chain: string; readonly expected: string }
  | { readonly kind: 'implausible'; readonly head: number; readonly next: number }
  | {
      readonly kind: 'lagging';
      readonly lag: number;
      readonly leader: string;
      readonly limit: number;
    }
  | { readonly kind: 'forked'; readonly fork: ForkStanding }
  | { readonly kind: 'syncing_old'; readonly other: string; readonly isHeard: boolean }
  | { readonly kind: 'syncing'; readonly gap: number; readonly limit: number };

export interface Head {
  /** A block number or a slot. */
  readonly number: number;
  /** A block hash or root, where the node tells. */
  readonly hash: string | null;
  /** The block's time in milliseconds since 1970, where the node tells. */
  readonly time: number | null;
}

export interface Answered {
  readonly kind: 'answered';
  readonly head: Head;
  /** The chain id or the genesis validators root; null while the node has never told. */
  readonly chain: string | null;
  /** How far behind the node says it is; 0 when it does not say. */
  readonly syncGap: number;
  readonly problems: readonly ReportedProblem[];
  /** The node says that it is syncing, by however little. */
  readonly isSyncing?: boolean;
  /** Left out when the node does not tell. */
  readonly peers?: number;
  /** The highest block that the node gave, if it gives blocks but did not give that of `head`. */
  readonly lastBlock?: Head;
  /** The call for a block failed, so `lastBlock` is that of an earlier probe. */
  readonly blockFailed?: boolean;
  /** The parent of the highest block that the node gave. */
  readonly parentHash?: string;
  /** The blocks that the probe was told to ask for and got. Left out if it was told of none. */
  readonly lookups?: readonly BlockId[];
}

export interface BlockId {
  readonly number: number;
  /** Null for an empty slot. */
  readonly hash: string | null;
}

export interface KnownBlock extends BlockId {
  /** It is known to lie below the node's present head. Otherwise a reorg may have replaced it. */
  readonly current: boolean;
}

/** When a node was first seen at a height. */
export interface Arrival {
  readonly number: number;
  readonly at: number;
}

/** What one probe found. */
export type Observation =
  | Answered
  /** `isGone` if the connection failed, as it does when a node is stopped. */
  | { readonly kind: 'failed'; readonly detail: string; readonly isGone?: boolean };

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
  /** When the node last moved to a head that it had not shown before. */
  readonly seen: Moment;
  /** The hashes of its last heads, latest first. */
  readonly recentHeads: readonly (string | null)[];
  /** When the head last rose; null if it has not since the start, or since a reset. */
  readonly roseAt: number | null;
  /** Its highest head since the start, or since a reset. */
  readonly peak: number;
  /** When the head last fell; null if it never did. */
  readonly fellAt: number | null;
  /** The longest recent time between two rises. */
  readonly blockGapMs: number;
  /** How long the head stood still before it last rose; 0 if it never rose. */
  readonly lastGapMs: number;
  /** The last rise by more than the lag limit from one probe to the next. */
  readonly leap: { readonly from: number; readonly at: number } | null;
  /** How many new blocks its probes have seen. */
  readonly blockCount: number;
  readonly blocks: readonly KnownBlock[];
  readonly arrivals: readonly Arrival[];
  /** This probe was told to ask for blocks, to compare the node's chain with others. */
  readonly wasAsked: boolean;
  readonly hadPeers: boolean;
  /** Since when it reports no peers, having had some. */
  readonly peerlessSince: number | null;
}

/** Two nodes whose blocks differ at one height. Each pair is in the order of `ids`. */
export interface Dispute {
  readonly ids: readonly [number, number];
  readonly since: number;
  /** Each node's `blockCount` when the dispute began. */
  readonly blockCounts: readonly [number, number];
  readonly at: number;
  readonly hashes: readonly [string | null, string | null];
  /** How many heights are known to differ. */
  readonly depth: number;
  readonly loser: number | null;
  /** Which of the two has fewer votes, and since when. */
  readonly outvoted?: { readonly id: number; readonly since: number } | undefined;
}

/** How a node fares in the dispute that goes worst for it. */
export interface ForkStanding {
  readonly kind: 'tied' | 'outvoted' | 'lost';
  readonly rival: string;
  readonly at: number;
  readonly hash: string | null;
  readonly rivalHash: string | null;
}

/** Why a healthy node should not be the active one. */
export type Handicap =
  | { readonly kind: 'late'; readonly leader: string; readonly limitMs: number }
  | { readonly kind: 'no_peers'; readonly connected: string };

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
  /** Its `safe` or `finalized` block is older than one that clients have seen. */
  readonly lacksFinality: boolean;
  /** It has every fee recipient. Null if it gets them only when it takes over. */
  readonly isPrepared: boolean | null;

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

  readonly fork: ForkStanding | null;
  readonly handicap: Handicap | null;
  /** When it last had a handicap, and when it was last late; null if never. */
  readonly handicappedAt: number | null;
  readonly lastLateAt: number | null;

  readonly healthy: boolean;
  readonly since: Moment;
  /** The last two times at which it became unhealthy, latest first. */
  readonly lapses: readonly number[];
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

/** A chain, and the addresses at which its nodes were last seen. */
export interface KnownChain {
  readonly chain: string;
  readonly urls: readonly string[];
}

/** This replica does not serve from the node that the replicas have agreed on. */
export interface Divergence {
  readonly since: number;
  readonly isLasting: boolean;
}

/** One layer's whole state. Every change makes a new one. */
export interface HealthState {
  /** In the config's order; a removed node comes last. */
  readonly nodes: readonly NodeHealth[];
  readonly round: ProbeRound | null;
  readonly chain: string | null;
  /** False from the start, or a reload, until a node has told that chain. */
  readonly chainHeld: boolean;
  /** The chain to keep to while one of its nodes is in the file. */
  readonly known: KnownChain | null;
  /** The nodes that replicas vote for, the agreed one first; or the last process's active node. */
  readonly agreed: readonly string[];
  readonly divergence: Divergence | null;
  readonly active: number | null;
  readonly switching: Switch | null;
  readonly pinned: string | null;
  readonly disputes: readonly Dispute[];
}

export const INITIAL_STATE: HealthState = {
  nodes: [],
  round: null,
  chain: null,
  chainHeld: false,
  known: null,
  agreed: [],
  divergence: null,
  active: null,
  switching: null,
  pinned: null,
  disputes: [],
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

/** A node that does not tell its chain is taken to be on the right one. */
export function isOnChain(state: HealthState, { report }: NodeHealth): boolean {
  const chain = report?.chain ?? null;
  return chain === null || state.chain === null || chain === state.chain;
}

export function isOptimistic({ report }: NodeHealth): boolean {
  return report?.problems.some(({ kind }) => kind === 'optimistic') ?? false;
}

/** The node's highest known block, or its head if it cannot give blocks at all. */
export function tipOf({ lastBlock, head }: Answered): Head {
  return lastBlock ?? head;
}

/** The height that other nodes are measured against. */
export function heightOf({ report }: NodeHealth): number {
  return report ? tipOf(report).number : 0;
}

/** The height that the node itself is measured by. One failed call does not put it behind. */
export function ownHeight(node: NodeHealth): number {
  return node.report?.blockFailed ? node.report.head.number : heightOf(node);
}
