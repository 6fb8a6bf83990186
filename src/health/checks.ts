import type { Fault, Reason } from './reasons.js';
import {
  FRESH_MS,
  heightOf,
  MAX_BELIEVED_LEAD,
  nodeById,
  PASSED_OVER_REQUESTS,
  updateNode,
  type Answered,
  type HealthState,
  type Moment,
  type NodeHealth,
  type Observation,
  type ProbeResult,
  type Rules,
} from './state.js';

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
  const noted = updateNode(state, id, (entry) => recordProbe(state, entry, probed, rules, at));
  const old = nodeById(state, id);
  if (!old?.judged) return noted;

  const earlierHead = (rival: NodeHealth): number | null =>
    nodeById(before, rival.id)?.report?.head.number ?? null;
  return updateNode(noted, id, (entry) => {
    const { lag, fault } = check(noted, entry, earlierHead, rules, at);
    const streak = (fault === null) === (old.fault === null) ? old.streak + 1 : 1;
    // Counting guards against a passing hiccup. Another chain is not one, and its answers are wrong.
    const passing =
      fault === null
        ? entry.passing || streak >= rules.minSuccesses
        : entry.passing && streak < rules.maxFailures && fault.kind !== 'wrong_chain';
    return { ...entry, lag, fault, streak, passing };
  });
}

function recordProbe(
  state: HealthState,
  entry: NodeHealth,
  probed: Probed,
  rules: Rules,
  at: Moment,
): NodeHealth {
  const { observation, askedAt, before } = probed;
  if (observation.kind === 'failed') {
    const fault = { kind: 'probe_failed', detail: observation.detail } as const;
    // A node that fails its probes too is simply down: they decide when it is back, not a timer.
    const down = entry.ejection ? { passing: false, ejection: null } : {};
    const failedProbes = entry.failedProbes + 1;
    return { ...entry, ...down, fault, failedProbes: failedProbes, probeMs: null, awaited: false };
  }
  return {
    ...entry,
    report: nextReport(entry.report, observation, askedAt, rules, at),
    failedProbes: 0,
    probeMs: at.now - askedAt,
    // A probe from before a reload did not ask for the node's chain again.
    awaited: entry.awaited && entry.judged && before.round !== state.round,
    roundHead: entry.roundHead ?? observation.head.number,
  };
}

function nextReport(
  old: ProbeResult | null,
  answer: Answered,
  askedAt: number,
  { maxLag }: Rules,
  at: Moment,
): ProbeResult {
  const { number, time } = answer.head;
  if (old === null) return { ...answer, askedAt, toldTime: time, seen: at, roseAt: null };
  const rise = number - old.head.number;
  // A balancer's heights wobble; only a real fall voids what was known of the node's progress.
  const kept = rise < -maxLag ? null : old;
  return {
    ...answer,
    askedAt,
    toldTime: time ?? kept?.toldTime ?? null,
    seen: rise === 0 ? old.seen : at,
    roseAt: rise > 0 ? at.now : (kept?.roseAt ?? null),
  };
}

export interface Check {
  readonly lag: number;
  readonly fault: Fault | null;
}

/** Judges a node's latest probe. Of several faults, the one that explains most is named. */
export function check(
  state: HealthState,
  entry: NodeHealth,
  earlierHead: EarlierHead,
  { maxLag: limit }: Rules,
  at: Moment,
): Check {
  const { report } = entry;
  if (report === null || entry.failedProbes > 0) return { lag: entry.lag, fault: entry.fault };
  if (!isOnChain(state, entry)) {
    const [chain, expected] = [report.chain ?? '', state.chain ?? ''];
    return { lag: 0, fault: { kind: 'wrong_chain', chain, expected } };
  }
  const heads = weighHeads(state, at);
  if (heads.outlier?.id === entry.id) {
    const { next } = heads.outlier;
    return { lag: 0, fault: { kind: 'implausible', head: report.head.number, next } };
  }
  const { lag, leader } = measureLag(entry, heads, earlierHead, at);
  if (lag > limit) return { lag, fault: { kind: 'lagging', lag, leader, limit } };
  const gap = report.syncGap;
  if (gap > limit) return { lag, fault: { kind: 'syncing', gap, limit } };
  return { lag, fault: report.problems[0] ?? null };
}

export interface Heads {
  /** The nodes whose latest head counts, silent ones too, highest first. */
  readonly believed: readonly NodeHealth[];
  /** The node that is too far ahead to be believed, and the highest head below it. */
  readonly outlier: { readonly id: number; readonly next: number } | null;
}

/** A node that does not tell its chain is taken to be on the right one. */
export function isOnChain(state: HealthState, { report }: NodeHealth): boolean {
  const chain = report?.chain ?? null;
  return chain === null || state.chain === null || chain === state.chain;
}

export function weighHeads(state: HealthState, { wall }: Moment): Heads {
  const all = state.nodes
    .filter((entry) => entry.report && entry.judged && !entry.removed && isOnChain(state, entry))
    .sort((a, b) => heightOf(b) - heightOf(a));
  const [top, second] = all;
  if (top && second && heightOf(top) - heightOf(second) > MAX_BELIEVED_LEAD) {
    const others = all.slice(1);
    if (others.some(({ report }) => wall - (report?.toldTime ?? -Infinity) < FRESH_MS)) {
      return { believed: others, outlier: { id: top.id, next: heightOf(second) } };
    }
  }
  return { believed: all, outlier: null };
}

/** A node's head as it stood when the probe under judgement went out; null if it had none. */
export type EarlierHead = (rival: NodeHealth) => number | null;

export function measureLag(
  entry: NodeHealth,
  { believed }: Heads,
  earlierHead: EarlierHead,
  at: Moment,
): { readonly lag: number; readonly leader: string } {
  const outlivesSilent = entry.report !== null && isAdvancing(entry.report, at);
  let worst = { lag: 0, leader: entry.name };
  for (const rival of believed) {
    if (rival.id === entry.id || (rival.failedProbes > 0 && outlivesSilent)) continue;
    // A head that has been taken back since no longer counts.
    const lag = Math.min(earlierHead(rival) ?? 0, heightOf(rival)) - heightOf(entry);
    if (lag > worst.lag) worst = { lag, leader: rival.name };
  }
  return worst;
}

function isAdvancing({ roseAt, toldTime, seen }: ProbeResult, { now, wall }: Moment): boolean {
  return roseAt !== null && now - roseAt < FRESH_MS && wall - (toldTime ?? seen.wall) < FRESH_MS;
}

/** Sets each node's `healthy` from its checks and from how it treats real requests. */
export function settleVerdicts(state: HealthState, at: Moment): HealthState {
  const isEjected = ({ ejection }: NodeHealth): boolean =>
    ejection !== null && at.now < ejection.until;
  const isUsable = (entry: NodeHealth): boolean => !entry.drained && !entry.removed;
  const hasGoodCheck = (entry: NodeHealth): boolean => entry.judged && entry.fault === null;

  // With nothing left to serve, one good check is enough. Failing that, no node is passed over.
  const usable = state.nodes.filter(isUsable);
  const isShort = !usable.some((entry) => entry.passing && !isEjected(entry));
  const isLast = isShort && !usable.some((entry) => hasGoodCheck(entry) && !isEjected(entry));

  const nodes = state.nodes.map((entry): NodeHealth => {
    const passing = entry.passing || (isShort && !entry.removed && hasGoodCheck(entry));
    const isRestored = isLast && passing && isUsable(entry);
    const ejection = isEjected(entry) && !isRestored ? entry.ejection : null;
    const healthy = passing && ejection === null;
    if (passing === entry.passing && ejection === entry.ejection && healthy === entry.healthy) {
      return entry;
    }
    const since = healthy === entry.healthy ? entry.since : at;
    return { ...entry, passing, ejection, healthy, since };
  });
  return { ...state, nodes };
}

export function reasonOf(entry: NodeHealth, rules: Rules): Reason {
  const { fault, streak, ejection } = entry;
  if (!entry.judged) return { kind: 'unjudged' };
  if (entry.healthy) {
    if (fault) return { kind: 'failing', bad: streak, of: rules.maxFailures, fault };
    return { kind: entry.drained ? 'drained' : 'healthy' };
  }
  if (fault && !entry.passing) return fault;
  if (ejection) {
    return { kind: 'passed_over', requests: PASSED_OVER_REQUESTS, detail: ejection.detail };
  }
  return { kind: 'recovering', good: streak, of: rules.minSuccesses };
}
