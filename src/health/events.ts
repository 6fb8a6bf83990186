// Compares two health states, and describes what changed as events. Each event becomes one log line
// and one item in `/status`.

import { describeDivergence } from './agreement.js';
import { reasonOf } from './checks.js';
import { describeDisagreement } from './identity.js';
import { describeReason, describeTie } from './reasons.js';
import type { LayerEvent, SwitchCause } from './snapshot.js';
import { nodeById, type HealthState, type Moment, type NodeHealth, type Rules } from './state.js';

/** One event for each first verdict, for each change of verdict, and for each false height. */
export function healthEvents(
  old: HealthState,
  state: HealthState,
  rules: Rules,
  at: Moment,
): LayerEvent[] {
  const { layer } = rules;
  const events: LayerEvent[] = [];
  for (const node of state.nodes) {
    const was = nodeById(old, node.id);
    const isKnown = was?.judged && !was.removed && was.healthy === node.healthy;
    if (!node.judged || node.removed) continue;
    const { name, healthy } = node;
    const reason = reasonOf(node, rules);
    if (reason.kind === 'false_height' && (!was || reasonOf(was, rules).kind !== reason.kind)) {
      const message = `${name} is ${describeReason(reason, layer)}`;
      events.push({ kind: 'chain', at: at.wall, layer, node: name, cause: reason.kind, message });
    }
    if (isKnown) continue;
    const [cause, message] = healthy
      ? ['healthy', `${name} is healthy`]
      : [reason.kind, `${name} is unhealthy: ${describeReason(reason, layer)}`];
    events.push({ kind: 'health', at: at.wall, layer, node: name, healthy, cause, message });
  }
  return events;
}

/** One event when the nodes split evenly between two chains, and one when that ends. */
export function forkEvents(
  old: HealthState,
  state: HealthState,
  { layer }: Rules,
  at: Moment,
): LayerEvent[] {
  const tie = describeTie(state, layer);
  if ((tie === null) === (describeTie(old, layer) === null)) return [];
  const cause = tie === null ? 'fork_tie_ended' : 'fork_tie';
  const message = tie ?? 'the nodes are no longer split evenly between chains';
  return [{ kind: 'chain', at: at.wall, layer, node: null, cause, message }];
}

/** One event when the nodes begin to disagree on the network or this replica diverges, and at the end. */
export function warningEvents(
  old: HealthState,
  state: HealthState,
  rules: Rules,
  at: Moment,
): LayerEvent[] {
  const base = { at: at.wall, layer: rules.layer, node: null };
  const events: LayerEvent[] = [];
  const disagreement = describeDisagreement(state, rules);
  // It is said again after a reload, when an operator is likely to look.
  const isNews = describeDisagreement(old, rules) === null || (old.round && !state.round);
  if (disagreement !== null && isNews) {
    events.push({ ...base, kind: 'chain', cause: 'disagreement', message: disagreement });
  } else if (disagreement === null && describeDisagreement(old, rules) !== null) {
    const message = 'the nodes no longer disagree on the network';
    events.push({ ...base, kind: 'chain', cause: 'disagreement_ended', message });
  }
  const divergence = describeDivergence(state, rules);
  if ((divergence === null) !== (describeDivergence(old, rules) === null)) {
    const cause = divergence === null ? 'diverged_ended' : 'diverged';
    const message = divergence ?? 'this replica no longer differs from an agreed node';
    events.push({ ...base, kind: 'replica', cause, message });
  }
  return events;
}

export function switchEvent(
  from: NodeHealth | undefined,
  to: NodeHealth | undefined,
  cause: SwitchCause,
  rules: Rules,
  at: Moment,
): LayerEvent {
  const why = explain(from, to, cause, rules);
  const resort = to && !to.healthy ? ' as a last resort' : '';
  let message = `no node is active: ${why}`;
  if (to && from?.name === to.name)
    message = `${to.name} stays active${resort}, with its new settings`;
  else if (to && from) message = `switched from ${from.name} to ${to.name}${resort}: ${why}`;
  else if (to) message = `${to.name} is active${resort}: ${why}`;
  const names = { from: from?.name ?? null, to: to?.name ?? null };
  return { kind: 'switch', at: at.wall, layer: rules.layer, ...names, cause, message };
}

function explain(
  from: NodeHealth | undefined,
  to: NodeHealth | undefined,
  cause: SwitchCause,
  rules: Rules,
): string {
  if (from === undefined) {
    if (!to?.healthy) return 'no node is healthy';
    return cause === 'recovered' ? 'it is available again' : 'it is the first choice';
  }
  switch (cause) {
    case 'failback':
      return `failback to ${rules.isOrdered ? 'an earlier node' : 'a primary'} that has stayed healthy`;
    case 'agreement':
      return 'the other replicas, or the process before this one, chose it';
    case 'late':
    case 'no_peers':
      return `${from.name} is ${describeReason(from.handicap ?? { kind: 'healthy' }, rules.layer)}`;
    case 'drain':
      return `${from.name} is drained`;
    case 'pin':
      return 'an operator pinned it';
    case 'reload':
      return `a reload removed or changed ${from.name}`;
    default:
      return `${from.name} is unhealthy: ${describeReason(reasonOf(from, rules), rules.layer)}`;
  }
}
