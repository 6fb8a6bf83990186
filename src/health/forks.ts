// Finds the nodes that follow different chains, and decides which chain wins. Two nodes whose blocks
// differ at one height are in a dispute. Each advancing node votes for the side that it agrees with;
// a node that is merely behind agrees with both, and has no vote. The smaller side is outvoted at
// once, which only keeps its head from counting against the others. It has lost, and is unhealthy,
// once the dispute has lasted for two blocks and 3 s: every ordinary reorg is a short dispute.

import { compareChains, lastAgreement } from './blocks.js';
import { isUnconfirmed } from './leaps.js';
import {
  FRESH_MS,
  heightOf,
  isOnChain,
  isOptimistic,
  nodeById,
  tipOf,
  type Dispute,
  type ForkStanding,
  type HealthState,
  type Moment,
  type NodeHealth,
  type ProbeResult,
  type Rules,
} from './state.js';

const DISPUTE_MS = 3000;
const DISPUTE_BLOCKS = 2;
/** A node has stalled when it misses this many of its usual gaps between blocks. */
const STALL_GAPS = 3;
/** Two nodes that move in step are compared again after this many blocks. */
const COMPARE_EVERY = 16;
const MAX_LOOKUPS = 3;

type Reporting = NodeHealth & { readonly report: ProbeResult };

/** Opens, ends and decides the disputes, and gives each node its standing in them. */
export function settleForks(state: HealthState, rules: Rules, at: Moment): HealthState {
  const nodes = contenders(state);
  const pairs = nodes.flatMap((a) => nodes.filter((b) => a.id < b.id).map((b) => [a, b] as const));
  const open = pairs.flatMap(([a, b]) => {
    const dispute = findDispute(state, a, b, rules, at);
    return dispute ? { dispute, a, b } : [];
  });
  if (open.length === 0 && state.disputes.length === 0) return state;

  const withOpen = { ...state, disputes: open.map(({ dispute }) => dispute) };
  const side = (own: NodeHealth, other: NodeHealth): Reporting[] =>
    nodes.filter(
      (node) =>
        node.failedProbes === 0 &&
        disagree(withOpen, node, other) &&
        !disagree(withOpen, node, own),
    );
  const standings = new Map<number, ForkStanding>();
  const disputes = open.map(({ dispute, a, b }): Dispute => {
    const { minority, loser, isTied } = decide(dispute, a, b, [side(a, b), side(b, a)], at);
    for (const [i, node, rival] of [[0, a, b] as const, [1, b, a] as const]) {
      const kind =
        node === loser ? 'lost' : node === minority ? 'outvoted' : isTied ? 'tied' : null;
      const known = standings.get(node.id);
      if (kind === null || (known && SEVERITY[known.kind] >= SEVERITY[kind])) continue;
      const [hash, rivalHash] = [dispute.hashes[i], dispute.hashes[i === 0 ? 1 : 0]];
      standings.set(node.id, { kind, rival: rival.name, at: dispute.at, hash, rivalHash });
    }
    const isSame = minority?.id === dispute.outvoted?.id;
    const outvoted = isSame ? dispute.outvoted : minority && { id: minority.id, since: at.now };
    return { ...dispute, outvoted, loser: loser?.id ?? null };
  });

  const ended = state.disputes.filter(
    ({ ids, since }) =>
      at.now - since >= DISPUTE_MS &&
      !disputes.some((d) => d.since === since && d.ids[0] === ids[0] && d.ids[1] === ids[1]),
  );
  const placed = state.nodes.map((old): NodeHealth => {
    const node = ended.some(({ ids }) => ids.includes(old.id)) ? rejoined(old, at) : old;
    const fork = standings.get(node.id) ?? null;
    if (fork?.kind !== 'lost' || node.failedProbes > 0) return { ...node, fork };
    return { ...node, fork, fault: { kind: 'forked', fork }, passing: false };
  });
  return { ...state, disputes, nodes: placed };
}

/** The heights that a node had on another chain must not make others late on this one. */
function rejoined(node: NodeHealth, { now }: Moment): NodeHealth {
  const { report } = node;
  if (report === null) return node;
  const arrivals = report.arrivals.slice(-2).map(({ number }) => ({ number, at: now }));
  return { ...node, report: { ...report, arrivals } };
}

const SEVERITY = { tied: 0, outvoted: 1, lost: 2 };

function contenders(state: HealthState): Reporting[] {
  return state.nodes.filter(
    (node): node is Reporting => node.report !== null && !node.removed && isOnChain(state, node),
  );
}

/** A node that syncs, or has not verified its head, does not know which chain is right. */
function isComparable(node: Reporting, rules: Rules): boolean {
  return !isOptimistic(node) && node.report.syncGap <= rules.maxLag;
}

/** The dispute between two nodes. While they cannot be compared, it stays as it was. */
function findDispute(
  state: HealthState,
  a: Reporting,
  b: Reporting,
  rules: Rules,
  at: Moment,
): Dispute | undefined {
  const old = state.disputes.find(({ ids }) => ids[0] === a.id && ids[1] === b.id);
  const found = compareChains(a.report, b.report);
  if (found.kind === 'same') return undefined;
  if (found.kind === 'unknown' || !isComparable(a, rules) || !isComparable(b, rules)) return old;
  return {
    ids: [a.id, b.id],
    since: at.now,
    blockCounts: [a.report.blockCount, b.report.blockCount],
    loser: null,
    ...old,
    at: found.at,
    hashes: found.hashes,
    depth: found.depth,
  };
}

interface Decision {
  readonly minority?: NodeHealth | undefined;
  readonly loser?: NodeHealth | undefined;
  readonly isTied?: boolean;
}

function decide(
  dispute: Dispute,
  a: Reporting,
  b: Reporting,
  sides: readonly [Reporting[], Reporting[]],
  at: Moment,
): Decision {
  const count = (test: (node: Reporting) => boolean): [number, number] => [
    sides[0].filter(test).length,
    sides[1].filter(test).length,
  ];
  const [votesA, votesB] = count(({ report }) => isLive(report));
  const [movingA, movingB] = count(({ report }) => isLive(report) && !hasStalled(report));
  // When both chains pause, one counts as stalled sooner than the other. So the side that moves must
  // have risen since the other one stalled.
  const mover = Math.sign(movingA) - Math.sign(movingB);
  const [moving, stalled] = mover > 0 ? sides : [sides[1], sides[0]];
  const since = Math.max(...stalled.map(({ report }) => report.seen.now + stallMs(report)));
  const edge = moving.some(({ report }) => (report.roseAt ?? -Infinity) > since) ? mover : 0;
  const lead = votesA + votesB === 0 ? sides[0].length - sides[1].length : votesA - votesB || edge;
  const minority = lead === 0 ? undefined : lead < 0 ? a : b;

  // A chain that has lost does not win by the others' short outage, nor by a tie.
  const loser = [a, b].find(({ id }) => id === dispute.loser);
  if (loser) {
    const winner = loser === a ? b : a;
    const isAway = winner.failedProbes > 0 && at.now - winner.report.askedAt < FRESH_MS;
    if (minority !== winner || isAway) return { minority: loser, loser };
  }

  // Both nodes' own probes must show it, or a node with a long interval would lose by old news.
  const hasLasted =
    a.failedProbes + b.failedProbes === 0 &&
    Math.min(a.report.askedAt, b.report.askedAt) - dispute.since >= DISPUTE_MS;
  if (!hasLasted || votesA + votesB === 0) return { minority };
  const isDeep = dispute.depth >= DISPUTE_BLOCKS;
  if (minority === undefined) return { isTied: isDeep };
  // The votes may have turned since its last probe, and it may have followed them meanwhile.
  const { outvoted } = dispute;
  if (outvoted?.id !== minority.id || minority.report.askedAt < outvoted.since) return { minority };
  const [winner, blocksThen] =
    minority === a ? [b, dispute.blockCounts[1]] : [a, dispute.blockCounts[0]];
  const isLeftBehind = winner.report.blockCount - blocksThen >= DISPUTE_BLOCKS;
  return { minority, loser: isDeep || isLeftBehind ? minority : undefined };
}

/** Its head rose within the last minute. Until it is seen to rise, the head's own time decides. */
function isLive(report: ProbeResult): boolean {
  const { roseAt, askedAt, seen } = report;
  if (roseAt !== null) return askedAt - roseAt < FRESH_MS;
  const { number, time } = tipOf(report);
  return number > 0 && time !== null && seen.wall - time + askedAt - seen.now < FRESH_MS;
}

function hasStalled(report: ProbeResult): boolean {
  return stillMs(report) > stallMs(report);
}

function stallMs({ blockGapMs }: ProbeResult): number {
  return Math.max(DISPUTE_MS, STALL_GAPS * blockGapMs);
}

export function disagree({ disputes }: HealthState, a: NodeHealth, b: NodeHealth): boolean {
  return a.id !== b.id && disputes.some(({ ids }) => ids.includes(a.id) && ids.includes(b.id));
}

export function isOutvoted({ fork }: NodeHealth): boolean {
  return fork !== null && fork.kind !== 'tied';
}

/** Whether `node` is behind when `rival` has a higher head, or that head is beside the point. */
export function countsAgainst(
  state: HealthState,
  rival: NodeHealth,
  node: NodeHealth,
  rules: Rules,
): boolean {
  // Optimistic nodes are still measured against each other, to pick a last resort.
  if (isOutvoted(rival) || (isOptimistic(rival) && !isOptimistic(node))) return false;
  if (isUnconfirmed(state, rival, rules)) return false;
  if (!disagree(state, node, rival)) return !awaitsLookup(state, rival, node, rules);
  return isOutvoted(node) || node.report === null || !isLive(node.report);
}

/** The heights at which a node's next probe should ask for its block, to compare it with others. */
export function lookupsFor(state: HealthState, id: number, rules: Rules): number[] {
  const high = nodeById(state, id);
  const heights = state.nodes.flatMap((low) => {
    const reports = high && reportsToCompare(state, high, low, rules);
    if (!reports) return [];
    const height = heightOf(low);
    const found = compareChains(reports.low, reports.high);
    if (found.kind === 'same' && found.at === null) return [];
    const isApart = disagree(state, high, low) || heightOf(high) - height > rules.maxLag;
    if (found.kind !== 'unknown' && found.at === height) {
      // The next head of a node that moves may be a jump, which voids this comparison.
      return isApart && stillMs(reports.high) <= 0 && stillMs(reports.low) < FRESH_MS ? height : [];
    }
    const isInStep =
      !isApart &&
      stillMs(reports.low) <= 0 &&
      height - lastAgreement(reports.low, reports.high) < COMPARE_EVERY;
    const isStuck = isKnownBehind(low) && stillMs(reports.low) >= FRESH_MS;
    if (isInStep || isStuck) return [];
    // With the block above, a fork from this very height shows even if its node is gone by then.
    const isPassed = isApart && found.kind !== 'forked' && !isKnownBehind(low);
    return isPassed ? [height, height + 1] : height;
  });
  const below = [...new Set(heights)].sort((a, b) => b - a).slice(0, MAX_LOOKUPS);
  // A dispute may end in a reorg that does not change the node's height.
  const isDisputed = high?.report && state.disputes.some(({ ids }) => ids.includes(id));
  return isDisputed ? [heightOf(high), ...below] : below;
}

/** The higher node's next probe will tell whether the lower one is behind it or on another chain. */
export function awaitsLookup(
  state: HealthState,
  high: NodeHealth,
  low: NodeHealth,
  rules: Rules,
): boolean {
  const reports = reportsToCompare(state, high, low, rules);
  // A node that was asked and could not be compared is judged by its height.
  if (!reports || reports.high.wasAsked || isKnownBehind(low)) return false;
  const found = compareChains(reports.low, reports.high);
  if (found.kind !== 'same') return found.kind === 'unknown';
  // An agreement further down does not show that the head where it stands is on the same chain.
  return stillMs(reports.low) > 0 && (found.at ?? Infinity) < heightOf(low);
}

/** The lower node is about to be found lagging, and has moved since the higher one was probed. */
export function needsNewComparison(
  state: HealthState,
  high: NodeHealth,
  low: NodeHealth,
  rules: Rules,
): boolean {
  if (!low.healthy || low.fault?.kind !== 'lagging') return false;
  const reports = reportsToCompare(state, high, low, rules);
  if (!reports || reports.low.seen.now <= reports.high.askedAt) return false;
  const found = compareChains(reports.low, reports.high);
  return found.kind === 'unknown' || (found.at ?? Infinity) < heightOf(low);
}

function isKnownBehind({ fault, handicap }: NodeHealth): boolean {
  return fault?.kind === 'lagging' || handicap?.kind === 'late';
}

/** How long the head had stood still when the last probe was sent. Not above 0 if it had moved. */
function stillMs({ askedAt, seen }: ProbeResult): number {
  return askedAt - seen.now;
}

function reportsToCompare(
  state: HealthState,
  high: NodeHealth,
  low: NodeHealth,
  rules: Rules,
): { readonly high: ProbeResult; readonly low: ProbeResult } | null {
  const fit = contenders(state).filter(
    (node) => node.failedProbes === 0 && isComparable(node, rules),
  );
  const [upper, lower] = [high, low].map(({ id }) => fit.find((node) => node.id === id));
  if (!upper || !lower || heightOf(upper) <= heightOf(lower)) return null;
  return { high: upper.report, low: lower.report };
}
