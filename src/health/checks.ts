// Turns probes into verdicts. Each probe is one check, which is good or has a fault, and several
// checks in a row make a node healthy or unhealthy. An ejection overrides good checks for a time.

import { recordBlocks } from './blocks.js';
import { awaitsLookup, countsAgainst, isOutvoted, settleForks } from './forks.js';
import { recordArrival } from './lateness.js';
import { isUnconfirmed } from './leaps.js';
import type { Reason } from './reasons.js';
import {
  FRESH_MS,
  heightOf,
  isAvailable,
  isOnChain,
  isOptimistic,
  MAX_BELIEVED_LEAD,
  nodeById,
  ownHeight,
  tipOf,
  updateNode,
  type Answered,
  type Blame,
  type Fault,
  type Head,
  type HealthState,
  type Moment,
  type NodeHealth,
  type Observation,
  type ProbeResult,
  type Rules,
} from './state.js';

/** How much of the longest gap between blocks is remembered at each new block. */
const GAP_DECAY = 0.8;
/** Ethereum's slot. A faster pace is learnt slowly, so two quick blocks do not set it. */
const FIRST_GAP_MS = 12_000;
const RECENT_HEADS = 8;

export interface Probed {
  readonly id: number;
  readonly observation: Observation;
  readonly askedAt: number;
  /** The state when the probe went out: the node is compared with the heads in there. */
  readonly before: HealthState;
}

/** Notes what a probe found and, unless the node awaits its first verdict, counts the check. */
export function observe(state: HealthState, probed: Probed, rules: Rules, at: Moment): HealthState {
  const { id, before } = probed;
  const recorded = updateNode(state, id, (node) => recordProbe(state, node, probed, rules, at));
  const noted = settleForks(recorded, rules, at);
  const old = nodeById(state, id);
  if (!old?.judged) return noted;

  const earlierHead = (rival: NodeHealth): number | null => {
    const earlier = nodeById(before, rival.id);
    return earlier?.report ? heightOf(earlier) : null;
  };
  return updateNode(noted, id, (node) => {
    const { lag, fault } = check(noted, node, earlierHead, rules, at);
    const inRow = (fault === null) === (old.fault === null) ? old.streak + 1 : 1;
    // The benefit of the doubt keeps a node healthy, but does not make it so.
    const isInDoubt = fault === null && !node.passing && mayBeFarBehind(noted, node, rules);
    const streak = isInDoubt ? 0 : inRow;
    // Counting forgives a short fault. A node on another chain gives wrong answers, so it is out at once.
    const passing =
      fault === null
        ? node.passing || streak >= rules.minSuccesses
        : node.passing && streak < rules.maxFailures && fault.kind !== 'wrong_chain';
    return { ...node, lag, fault, streak, passing };
  });
}

/** Another node is far ahead, and its next probe will tell whether on the same chain. */
function mayBeFarBehind(state: HealthState, node: NodeHealth, rules: Rules): boolean {
  return state.nodes.some(
    (rival) =>
      rival.healthy &&
      rival.failedProbes === 0 &&
      heightOf(rival) - ownHeight(node) > rules.maxLag &&
      awaitsLookup(state, rival, node, rules),
  );
}

function recordProbe(
  state: HealthState,
  node: NodeHealth,
  probed: Probed,
  rules: Rules,
  at: Moment,
): NodeHealth {
  const { observation, askedAt, before } = probed;
  if (observation.kind === 'failed') {
    const fault = { kind: 'probe_failed', detail: observation.detail } as const;
    const failedProbes = node.failedProbes + 1;
    // For a node that is simply down, probes decide when it is back, and not a timer. A sick node
    // fails a probe now and then, which must not shorten its ejection.
    const { ejection, report } = node;
    const hasAnsweredSince = ejection && report && report.askedAt > ejection.until - ejection.ms;
    const isDown = observation.isGone || (failedProbes >= rules.maxFailures && !hasAnsweredSince);
    const down = ejection && { passing: false, ejection: isDown ? null : ejection };
    return { ...node, ...down, fault, failedProbes, probeMs: null, awaited: false };
  }
  return {
    ...node,
    report: nextReport(node.report, observation, askedAt, rules, at),
    failedProbes: 0,
    probeMs: at.now - askedAt,
    // A probe from before a reload did not ask for the node's chain again.
    awaited: node.awaited && node.judged && before.round !== state.round,
    roundHead: node.roundHead ?? tipOf(observation).number,
  };
}

function nextReport(
  old: ProbeResult | null,
  answer: Answered,
  askedAt: number,
  rules: Rules,
  at: Moment,
): ProbeResult {
  const { number, hash, time } = tipOf(answer);
  const change = old ? number - tipOf(old).number : 0;
  // A balancer's heights wobble; only a real fall voids what was known of the node's progress.
  const kept = change < -rules.maxLag ? null : old;
  // Nor is it progress to come back to a head that the node has shown before.
  const heads = kept?.recentHeads ?? [];
  const isRepeat = hash !== null && heads.includes(hash);
  const rise = isRepeat ? 0 : change;
  const gapMs = rise > 0 && typeof kept?.roseAt === 'number' ? at.now - kept.roseAt : null;
  const knownGapMs = kept?.blockGapMs ?? FIRST_GAP_MS;
  const isVerified = !answer.problems.some(({ kind }) => kind === 'optimistic');
  const hadPeers = (old?.hadPeers ?? false) || (answer.peers ?? 0) > 0;
  return {
    ...answer,
    askedAt,
    toldTime: time ?? kept?.toldTime ?? null,
    seen: old && rise === 0 ? old.seen : at,
    roseAt: rise > 0 ? at.now : (kept?.roseAt ?? null),
    recentHeads: isRepeat ? heads : [hash, ...heads].slice(0, RECENT_HEADS),
    peak: Math.max(kept?.peak ?? 0, number),
    fellAt: change < 0 ? at.now : (old?.fellAt ?? null),
    blockGapMs: gapMs === null ? knownGapMs : Math.max(gapMs, GAP_DECAY * knownGapMs),
    lastGapMs: old && rise > 0 ? at.now - old.seen.now : (kept?.lastGapMs ?? 0),
    leap: rise > rules.maxLag ? { from: number - rise, at: at.now } : (kept?.leap ?? null),
    // Slots may be empty, so a rise of the beacon chain shows only one block.
    blockCount: (old?.blockCount ?? 0) + Math.max(0, rules.layer === 'el' ? rise : Math.sign(rise)),
    blocks: recordBlocks(old?.blocks ?? [], answer, rules.layer),
    // An optimistic head may never become part of the chain, so no other node lacks it.
    arrivals: isVerified ? recordArrival(kept?.arrivals ?? [], number, rules, at) : [],
    wasAsked: answer.lookups !== undefined,
    hadPeers,
    peerlessSince: hadPeers && answer.peers === 0 ? (old?.peerlessSince ?? askedAt) : null,
  };
}

export interface Check {
  readonly lag: number;
  readonly fault: Fault | null;
}

/** Judges a node's latest probe. Of several faults, the one that explains most is named. */
export function check(
  state: HealthState,
  node: NodeHealth,
  earlierHead: EarlierHead,
  rules: Rules,
  at: Moment,
): Check {
  const limit = rules.maxLag;
  const { report } = node;
  if (report === null || node.failedProbes > 0) return { lag: node.lag, fault: node.fault };
  if (!isOnChain(state, node)) {
    const [chain, expected] = [report.chain ?? '', state.chain ?? ''];
    return { lag: 0, fault: { kind: 'wrong_chain', chain, expected } };
  }
  const heads = weighHeads(state, at);
  if (heads.outlier?.id === node.id) {
    const { next } = heads.outlier;
    return { lag: 0, fault: { kind: 'implausible', head: report.head.number, next } };
  }
  const rivals = heads.believed.filter((rival) => countsAgainst(state, rival, node, rules));
  const { lag, leader } = measureLag(node, rivals, earlierHead, at);
  if (node.fork?.kind === 'lost') return { lag, fault: { kind: 'forked', fork: node.fork } };
  if (lag > limit) return { lag, fault: { kind: 'lagging', lag, leader, limit } };
  const gap = report.syncGap;
  if (gap > limit) return { lag, fault: { kind: 'syncing', gap, limit } };
  const better = betterThanSyncing(state, node, rules, at);
  if (better) {
    return { lag, fault: { kind: 'syncing_old', other: better.name, isHeard: !!better.report } };
  }
  return { lag, fault: report.problems[0] ?? null };
}

export interface Heads {
  /** The nodes whose latest head is plausible, silent ones too, highest first. */
  readonly believed: readonly NodeHealth[];
  /** The node that is too far ahead to be believed, and the highest head below it. */
  readonly outlier: { readonly id: number; readonly next: number } | null;
}

export function weighHeads(state: HealthState, { wall }: Moment): Heads {
  const claimOf = ({ report }: NodeHealth): number => report?.head.number ?? 0;
  const all = state.nodes
    .filter((node) => node.report && node.judged && !node.removed && isOnChain(state, node))
    .sort((a, b) => heightOf(b) - heightOf(a));
  const [top, second] = all.toSorted((a, b) => claimOf(b) - claimOf(a));
  if (top && second && claimOf(top) - claimOf(second) > MAX_BELIEVED_LEAD) {
    const others = all.filter((node) => node !== top);
    if (others.some(({ report }) => wall - (report?.toldTime ?? -Infinity) < FRESH_MS)) {
      return { believed: others, outlier: { id: top.id, next: claimOf(second) } };
    }
  }
  return { believed: all, outlier: null };
}

/** The node's highest head that counts, for the chain head and the high-water mark; null if none. */
export function countedHead(
  state: HealthState,
  node: NodeHealth,
  heads: Heads,
  rules: Rules,
): Head | null {
  const { report } = node;
  if (!report || !node.judged || !isOnChain(state, node) || node.id === heads.outlier?.id) {
    return null;
  }
  // The active node may be the first to see a reorg, so its head counts until it has lost.
  const isOnFork = node.id === state.active ? node.fork?.kind === 'lost' : isOutvoted(node);
  return isOnFork || isOptimistic(node) || isUnconfirmed(state, node, rules) ? null : tipOf(report);
}

/**
 * For a node that says it is syncing and has an old head: another node that is or may be further.
 * On a fresh devnet all are heard from and none is ahead, so there is none.
 */
export function betterThanSyncing(
  state: HealthState,
  node: NodeHealth,
  rules: Rules,
  at: Moment,
): NodeHealth | undefined {
  if (!node.report?.isSyncing) return undefined;
  const { number, time } = tipOf(node.report);
  const isOld = time === null ? number === 0 : at.wall - time >= FRESH_MS;
  if (!isOld) return undefined;
  const isAhead = (rival: NodeHealth): boolean =>
    heightOf(rival) > ownHeight(node) && countsAgainst(state, rival, node, rules);
  const ahead = weighHeads(state, at).believed.find(isAhead);
  return ahead ?? state.nodes.find(({ report, removed }) => report === null && !removed);
}

/** A node's head as it stood when the probe under judgement went out; null if it had none. */
export type EarlierHead = (rival: NodeHealth) => number | null;

function measureLag(
  node: NodeHealth,
  rivals: readonly NodeHealth[],
  earlierHead: EarlierHead,
  at: Moment,
): { readonly lag: number; readonly leader: string } {
  const outlivesSilent = node.report !== null && isAdvancing(node.report, at);
  let worst = { lag: 0, leader: node.name };
  for (const rival of rivals) {
    if (rival.id === node.id || (rival.failedProbes > 0 && outlivesSilent)) continue;
    // A head that has been taken back since no longer counts.
    const lag = Math.min(earlierHead(rival) ?? 0, heightOf(rival)) - ownHeight(node);
    if (lag > worst.lag) worst = { lag, leader: rival.name };
  }
  return worst;
}

function isAdvancing({ roseAt, toldTime, seen }: ProbeResult, { now, wall }: Moment): boolean {
  return roseAt !== null && now - roseAt < FRESH_MS && wall - (toldTime ?? seen.wall) < FRESH_MS;
}

const FIRST_EJECTION_MS = 30_000;
const MAX_EJECTION_MS = 480_000;
/** A node that has gone this long since its last ejection ended starts again with the shortest. */
const RELAPSE_WITHIN_MS = 600_000;

/** Ejects a node that fails real requests, for twice as long at each relapse. Never the last node. */
export function eject(state: HealthState, id: number, blame: Blame, at: Moment): HealthState {
  const node = nodeById(state, id);
  const isLast = !state.nodes.some((other) => other.id !== id && isAvailable(other));
  if (isLast || !node?.healthy || node.failedProbes > 0) return state;
  const last = node.lastEjection;
  const isRelapse = last !== null && at.now - last.until < RELAPSE_WITHIN_MS;
  const ms = isRelapse ? Math.min(2 * last.ms, MAX_EJECTION_MS) : FIRST_EJECTION_MS;
  const { blamed, requests, detail } = blame;
  const ejection = { blamed, requests, detail, ms, until: at.now + ms };
  return updateNode(state, id, () => ({ ...node, ejection, lastEjection: ejection }));
}

/** Sets each node's `healthy` from its checks and from how it treats real requests. */
export function settleVerdicts(state: HealthState, at: Moment): HealthState {
  const isEjected = ({ ejection }: NodeHealth): boolean =>
    ejection !== null && at.now < ejection.until;
  const isUsable = (node: NodeHealth): boolean => !node.drained && !node.removed;
  const hasGoodCheck = (node: NodeHealth): boolean => node.judged && node.fault === null;

  // With nothing left to serve, one good check is enough. Failing that, ejections end early.
  const usable = state.nodes.filter(isUsable);
  const isShort = !usable.some((node) => node.passing && !isEjected(node));
  const isLast = isShort && !usable.some((node) => hasGoodCheck(node) && !isEjected(node));

  const nodes = state.nodes.map((node): NodeHealth => {
    const passing = node.passing || (isShort && !node.removed && hasGoodCheck(node));
    const isRestored = isLast && passing && isUsable(node);
    const ejection = isEjected(node) && !isRestored ? node.ejection : null;
    const healthy = passing && ejection === null;
    if (passing === node.passing && ejection === node.ejection && healthy === node.healthy) {
      return node;
    }
    const since = healthy === node.healthy ? node.since : at;
    const lapses = node.healthy && !healthy ? [at.now, ...node.lapses.slice(0, 1)] : node.lapses;
    return { ...node, passing, ejection, healthy, since, lapses };
  });
  return { ...state, nodes };
}

export function reasonOf(node: NodeHealth, rules: Rules): Reason {
  const { fault, streak, ejection } = node;
  if (!node.judged) return { kind: 'unjudged' };
  if (node.healthy) {
    if (fault) return { kind: 'failing', bad: streak, of: rules.maxFailures, fault };
    if (node.drained) return { kind: 'drained' };
    const [claimed, known] = [node.report?.head.number ?? 0, ownHeight(node)];
    const isFalse = claimed - known > rules.maxLag;
    return (
      node.handicap ?? (isFalse ? { kind: 'false_height', claimed, known } : { kind: 'healthy' })
    );
  }
  if (fault && !node.passing) return fault;
  if (ejection) return { kind: 'passed_over', ...ejection };
  return { kind: 'recovering', good: streak, of: rules.minSuccesses };
}
