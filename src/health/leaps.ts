// A fork that builds on the other nodes' head cannot be told from a lead by its hashes, until they
// get their next block. But a true chain does not gain many blocks between two of theirs. So a backup
// that leaps ahead of two other nodes is not believed while their next block is not overdue. Nor is
// it believed if it falls silent right after the leap, since nothing can confirm its blocks then.

import {
  heightOf,
  isOnChain,
  type HealthState,
  type NodeHealth,
  type ProbeResult,
  type Rules,
} from './state.js';

/** Probes measure the time between blocks only roughly. */
const GAP_MARGIN = 0.25;
/** A slot of Ethereum, and two probes. */
const MAX_WAIT_MS = 14_000;

/** Whether the node's head is a leap that should not count yet. */
export function isUnconfirmed(state: HealthState, node: NodeHealth, rules: Rules): boolean {
  const leap = node.report?.leap;
  if (!leap || node.tier !== 'backup') return false;
  const isSilent = node.failedProbes > 0;
  if (isSilent ? node.report.roseAt !== leap.at : node.id === state.active) return false;

  const others = state.nodes.filter(
    (other) => other.id !== node.id && other.report && !other.removed && isOnChain(state, other),
  );
  const isDisputing = ({ id }: NodeHealth): boolean =>
    state.disputes.some(({ ids }) => ids.includes(id) && ids.includes(node.id));
  const agreeing = others.filter((other) => !isDisputing(other));
  if (agreeing.some((other) => heightOf(node) - heightOf(other) <= rules.maxLag)) return false;

  const awaitsBlock = ({ report, failedProbes }: NodeHealth): boolean =>
    report !== null &&
    failedProbes === 0 &&
    wasPassed(report, leap.at) &&
    (isSilent || (report.lastGapMs > 0 && !isOverdue(report)));
  const waiting = agreeing.filter((other) => heightOf(other) >= leap.from && awaitsBlock(other));
  // After a burst of blocks, some node is always the first to be probed.
  const hasStayed = waiting.some(({ report }) => report !== null && report.askedAt >= leap.at);
  return hasStayed && waiting.length + others.length - agreeing.length >= 2;
}

/** It had its head at the time of the leap, although its probe may have come a little later. */
function wasPassed({ seen, lastGapMs }: ProbeResult, leapAt: number): boolean {
  return seen.now - leapAt <= Math.min(lastGapMs, MAX_WAIT_MS) * GAP_MARGIN;
}

function isOverdue({ askedAt, seen, lastGapMs }: ProbeResult): boolean {
  return askedAt - seen.now >= Math.min(lastGapMs * (1 + GAP_MARGIN), MAX_WAIT_MS);
}
