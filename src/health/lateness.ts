// Measures in time how far a healthy node is behind, and notices when it has lost its peers. Neither
// makes it unhealthy: it is left in a planned switch, and traffic does not return until it has caught
// up. A node lacks a block from the moment at which another node's probe showed that block, until
// its own probe is sent. So only a probe can find a node late, and a long interval never does.

import { countsAgainst, disagree } from './forks.js';
import {
  FRESH_MS,
  heightOf,
  isAvailable,
  ownHeight,
  type Arrival,
  type Handicap,
  type HealthState,
  type Moment,
  type NodeHealth,
  type Rules,
} from './state.js';

/** A node has caught up when it is behind by at most this share of the limit. */
const CAUGHT_UP_SHARE = 0.25;
const MAX_ARRIVALS = 64;

/** When a node's recent heads were first seen, oldest first. */
export function recordArrival(
  old: readonly Arrival[],
  number: number,
  { maxHeadDelayMs }: Rules,
  { now }: Moment,
): readonly Arrival[] {
  // A node that falls back has had its new head since it first had a higher one.
  const higher = old.find((arrival) => arrival.number >= number);
  if (higher) return [...old.slice(0, old.indexOf(higher)), { number, at: higher.at }];
  if (now - (old.at(-1)?.at ?? -Infinity) < maxHeadDelayMs / MAX_ARRIVALS) return old;
  // Of the heads that are older than the limit, two are enough to show that a node lacks two.
  const overdue = old.filter(({ at }) => now - at > maxHeadDelayMs).length;
  return [...old.slice(Math.max(0, overdue - 2)), { number, at: now }];
}

/** Since when a node lacks the first and the second block that a rival has; Infinity if it does not. */
interface Lack {
  readonly first: number;
  readonly second: number;
}

function lackOf(node: NodeHealth, rival: NodeHealth, { layer }: Rules): Lack {
  const height = ownHeight(node);
  const lacked = rival.report?.arrivals.filter(({ number }) => number > height) ?? [];
  // Slots may be empty, so two slots ahead need not be two blocks.
  const second = layer === 'el' ? lacked.find(({ number }) => number > height + 1) : lacked[1];
  const fellAt = node.report?.fellAt ?? -Infinity;
  // A fall starts the time anew only for the blocks that the node once had.
  const neverHad = lacked.find(({ number }) => number > (node.report?.peak ?? Infinity));
  const first = Math.min(Math.max(lacked[0]?.at ?? Infinity, fellAt), neverHad?.at ?? Infinity);
  return { first, second: second?.at ?? Infinity };
}

/** From when a probe that finds `node` no further is reason to leave it for `rival`. */
export function lateAt(node: NodeHealth, rival: NodeHealth, rules: Rules): number {
  if (rules.maxHeadDelayMs === 0 || !isGood(rival)) return Infinity;
  const { first, second } = lackOf(node, rival, rules);
  const isLowerTier = node.tier === 'primary' && rival.tier === 'backup';
  return Math.max(first + rules.maxHeadDelayMs, isLowerTier ? second : -Infinity);
}

function isGood(node: NodeHealth): boolean {
  return isAvailable(node) && node.fault === null;
}

function isLate(state: HealthState, node: NodeHealth, rival: NodeHealth, rules: Rules): boolean {
  const askedAt = node.report?.askedAt ?? -Infinity;
  return askedAt >= lateAt(node, rival, rules) && countsAgainst(state, rival, node, rules);
}

/** It had peers and has none now, while `rival` has some. */
function lacksPeers({ report }: NodeHealth, rival: NodeHealth): boolean {
  return (
    typeof report?.peerlessSince === 'number' && isGood(rival) && (rival.report?.peers ?? 0) > 0
  );
}

/** Gives each healthy node its handicap, if it has one. */
export function settleLateness(state: HealthState, rules: Rules, at: Moment): HealthState {
  const nodes = state.nodes.map((node): NodeHealth => {
    const handicap = node.healthy ? findHandicap(state, node, rules) : null;
    if (handicap === null && node.handicap === null) return node;
    const lastLateAt = handicap?.kind === 'late' ? at.now : node.lastLateAt;
    return { ...node, handicap, handicappedAt: at.now, lastLateAt };
  });
  return { ...state, nodes };
}

function findHandicap(state: HealthState, node: NodeHealth, rules: Rules): Handicap | null {
  const { report } = node;
  if (rules.maxHeadDelayMs === 0 || report === null) return null;
  const rivals = state.nodes.filter((rival) => rival !== node);
  const leader = rivals.find((rival) =>
    node.handicap?.kind === 'late'
      ? (isAvailable(rival) || (rival.passing && rival.name === leaderOf(node))) &&
        trails(state, node, rival, rules)
      : isLate(state, node, rival, rules),
  );
  if (leader) return { kind: 'late', leader: leader.name, limitMs: rules.maxHeadDelayMs };
  const peerlessMs = report.askedAt - (report.peerlessSince ?? Infinity);
  const connected = rivals.find((rival) => lacksPeers(node, rival));
  const isCutOff = connected && peerlessMs >= rules.maxHeadDelayMs;
  return isCutOff ? { kind: 'no_peers', connected: connected.name } : null;
}

/** A late node has not caught up just because the one that overtook it is ejected or drained. */
function leaderOf({ handicap }: NodeHealth): string | null {
  return handicap?.kind === 'late' ? handicap.leader : null;
}

function trails(state: HealthState, node: NodeHealth, rival: NodeHealth, rules: Rules): boolean {
  const lackedMs = (node.report?.askedAt ?? 0) - lackOf(node, rival, rules).first;
  const limit = rules.maxHeadDelayMs * CAUGHT_UP_SHARE;
  return lackedMs > limit && countsAgainst(state, rival, node, rules);
}

/** Whether `node` has caught up with the active node, in blocks and in peers. */
export function hasCaughtUp(
  state: HealthState,
  node: NodeHealth,
  active: NodeHealth,
  rules: Rules,
): boolean {
  if (rules.maxHeadDelayMs === 0) return true;
  return node.handicap === null && !trails(state, node, active, rules) && !lacksPeers(node, active);
}

/** Whether `rival` is a cure for the handicap of the active node. */
export function relieves(
  state: HealthState,
  rival: NodeHealth,
  active: NodeHealth,
  rules: Rules,
  at: Moment,
): boolean {
  if (active.handicap === null || rival === active) return false;
  if (active.handicap.kind === 'late') {
    return heightOf(rival) > heightOf(active) && isLate(state, active, rival, rules);
  }
  // Traffic would swing between a node without peers and one that is often late.
  const wasLate = at.now - (rival.lastLateAt ?? -Infinity) < FRESH_MS;
  return lacksPeers(active, rival) && !wasLate && !disagree(state, active, rival);
}
