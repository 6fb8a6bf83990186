// Why a node is healthy or not, as tagged data and as a sentence. The tags are public: they are the
// `cause` of events and log lines.

import type { Layer } from '../config/config.js';
import type { Ejection, Fault, ForkStanding, Handicap, HealthState } from './state.js';

/** Why a node has its verdict. */
export type Reason =
  | Fault
  | Handicap
  | { readonly kind: 'unjudged' }
  | { readonly kind: 'healthy' }
  | { readonly kind: 'drained' }
  | { readonly kind: 'false_height'; readonly claimed: number; readonly known: number }
  | { readonly kind: 'failing'; readonly bad: number; readonly of: number; readonly fault: Fault }
  | { readonly kind: 'recovering'; readonly good: number; readonly of: number }
  /** Ejected. The tag is public, so it keeps its released name. */
  | ({ readonly kind: 'passed_over' } & Ejection);

export function describeReason(reason: Reason, layer: Layer): string {
  const unit = layer === 'el' ? 'block' : 'slot';
  const units = (count: number): string => `${count} ${unit}${count === 1 ? '' : 's'}`;
  switch (reason.kind) {
    case 'unjudged':
      return 'waiting for the first round of probes';
    case 'healthy':
      return 'healthy';
    case 'drained':
      return 'healthy, but drained by an operator';
    case 'failing':
      return `${reason.bad} of ${reason.of} bad checks: ${describeReason(reason.fault, layer)}`;
    case 'recovering':
      return `recovering: ${reason.good} of ${reason.of} good checks`;
    case 'passed_over':
      return `ejected for ${reason.ms / 1000} s: another node had to serve ${reason.blamed} of its last ${reason.requests} requests (${reason.detail})`;
    case 'probe_failed':
      return reason.detail;
    case 'wrong_chain': {
      const identity = layer === 'el' ? 'chain id' : 'genesis validators root';
      return `on another chain: ${identity} ${reason.chain}, expected ${reason.expected}`;
    }
    case 'implausible':
      return `its head ${reason.head} is not believed: ${units(reason.head - reason.next)} above every other node`;
    case 'lagging':
      return `${units(reason.lag)} behind ${reason.leader}, limit ${reason.limit}`;
    case 'syncing':
      return `syncing: ${units(reason.gap)} behind by its own account, limit ${reason.limit}`;
    case 'syncing_old':
      return `syncing with an old head, while ${reason.other} ${reason.isHeard ? 'is ahead' : 'has not been heard from'}`;
    case 'forked':
      return `on a losing fork: ${describeFork('it', reason.fork, layer)}`;
    case 'false_height':
      return `healthy, but its height does not count: it claims block ${reason.claimed}, and gives none above ${reason.known}`;
    case 'late':
      return `healthy, but late: it has lacked a block that ${reason.leader} has for ${reason.limitMs} ms or more`;
    case 'no_peers':
      return `healthy, but it has lost all its peers, while ${reason.connected} has some`;
    case 'not_ready':
      return `${reason.status === 206 ? 'syncing' : 'not ready'}: /eth/v1/node/health answers ${reason.status}`;
    case 'optimistic':
      return 'optimistic: its execution node has not verified the head';
    case 'el_offline':
      return 'its execution node is offline (el_offline)';
  }
}

/** Null unless the nodes are split evenly between two chains. */
export function describeTie({ nodes }: HealthState, layer: Layer): string | null {
  const tied = nodes.find(({ fork }) => fork?.kind === 'tied');
  if (!tied?.fork) return null;
  return `the nodes are split evenly between chains: ${describeFork(tied.name, tied.fork, layer)}`;
}

function describeFork(name: string, fork: ForkStanding, layer: Layer): string {
  const [own, other] = [fork.hash ?? 'no block', fork.rivalHash ?? 'no block'];
  const height = `${layer === 'el' ? 'block' : 'slot'} ${fork.at}`;
  return `at ${height} ${name} has ${own}, and ${fork.rival} has ${other}`;
}
