// The `broadcast` policy: a request goes to every healthy node at once, and the policy chooses which
// single response the client gets. Each node's share is an ordinary dispatch under `only`.

import { sleep } from '../lib/clock.js';
import { withoutSpareMetered } from '../pool/metered.js';
import type { AttemptResult, Node } from '../pool/pool.js';
import { RequestContext } from './context.js';
import type { Shared } from './dispatch.js';
import { failureError, type ProxyError } from './errors.js';
import type { Policy } from './policy.js';
import type { NodeResponse, Outcome } from './response.js';

export interface BroadcastPolicy extends Omit<Policy, 'strategy' | 'first' | 'readKind' | 'rank'> {
  readonly strategy: 'broadcast';
  /** The other nodes still get the request when the client has its response, or has hung up. */
  readonly goesOn: boolean;
  /** Metered standbys are asked only to make up this many nodes; two by default. */
  readonly minNodes?: number;
  /** Is asked too, even if it is drained. */
  readonly also?: Node | undefined;
  /** Is called at the start, when a node has ended, and when a wait that it asked for is over. */
  choose(tally: Tally): Choice;
}

export interface Tally {
  /** In the order of arrival. `isGood` is false for one that `classify` would have sent on. */
  readonly responses: readonly (NodeResponse & { readonly isGood: boolean })[];
  /** The nodes that have neither answered nor failed yet. */
  readonly pending: readonly Node[];
  /** The nodes that have ended without a response. */
  readonly failed: readonly Node[];
  readonly active: Node;
  readonly elapsedMs: number;
}

/** A wait ends early when another node ends. With no node pending it counts as "no response will do". */
export type Choice =
  | { readonly response: NodeResponse }
  | { readonly error: ProxyError }
  | { readonly waitMs: number };

/** A wait for the pending nodes until the request is `ms` old; null if there is none to make. */
export function waitUntil({ pending, elapsedMs }: Tally, ms: number): Choice | null {
  return pending.length > 0 && elapsedMs < ms ? { waitMs: ms - elapsedMs } : null;
}

/** How often a broadcast looks whether a switch is over. */
const SWITCH_POLL_MS = 10;

export async function broadcast(
  shared: Shared,
  run: (context: RequestContext, policy: Policy, into: AttemptResult[]) => Promise<Outcome>,
  context: RequestContext,
  policy: BroadcastPolicy,
): Promise<Outcome> {
  const { clock, pool } = shared;
  const attempts: AttemptResult[] = [];
  const isWanted = (): boolean => policy.goesOn || !context.isCancelled;
  const timeLeft = (): number => context.deadline - clock.now();
  const share = (strategy: 'only' | 'failover', first?: Node, skip = policy.skip): Policy => ({
    ...policy,
    strategy,
    first,
    skip,
  });
  const childContext = (): RequestContext => {
    const child = new RequestContext(shared, context.layer, context.origin, timeLeft());
    child.method = context.method;
    child.client = context.client;
    if (!policy.goesOn) context.onCancel(() => child.finish());
    return child;
  };

  while (pool.route.state === 'waiting' && isWanted() && timeLeft() > 0 && !shared.shutdown) {
    await sleep(clock, SWITCH_POLL_MS);
  }
  const { route } = pool;
  const asked =
    route.state === 'serving'
      ? new Set(withoutSpareMetered(route.nodes, policy.minNodes)).add(policy.also ?? route.active)
      : [];
  const nodes = [...asked].filter((node) => !policy.skip?.includes(node));
  const failed: Node[] = [];
  const pending = new Map(nodes.map((node) => [node, childContext()]));
  const responses: Tally['responses'][number][] = [];
  const failures = new Map<Node, string | undefined>();
  let wake = (): void => {};
  const ended = [...pending].map(async ([node, child]) => {
    const outcome = await run(child, share('only', node), attempts);
    const isGood = child.attempts.some((attempt) => attempt.outcome === 'ok');
    if (outcome.ok) responses.push({ ...outcome.response, isGood });
    else failed.push(node);
    if (outcome.ok) failures.set(node, outcome.failure);
    context.attempts.push(...child.attempts);
    pending.delete(node);
    wake();
  });

  const choose = (): Choice => {
    if (route.state !== 'serving' || nodes.length === 0) return { waitMs: Infinity };
    const { active } = route;
    const elapsedMs = clock.now() - context.startedAt;
    return policy.choose({ responses, pending: [...pending.keys()], failed, active, elapsedMs });
  };
  let choice = choose();
  while (pending.size > 0 && 'waitMs' in choice) {
    const timer = choice.waitMs < Infinity ? clock.after(choice.waitMs, () => wake()) : null;
    await new Promise<void>((resolve) => (wake = resolve));
    timer?.cancel();
    choice = choose();
  }
  if (!policy.goesOn) for (const child of pending.values()) child.finish();
  context.mayHaveRun ||= pending.size > 0;

  const chosen = (response: NodeResponse): Outcome => ({
    ok: true,
    response,
    piped: false,
    failure: failures.get(response.node),
  });
  let outcome: Outcome;
  if ('response' in choice) outcome = chosen(choice.response);
  else if ('error' in choice) outcome = { ok: false, error: choice.error };
  else if (responses[0] !== undefined) outcome = chosen(responses[0]);
  else {
    // No healthy node has answered at all. `failover` knows how to wait for one that is fit.
    const before = attempts.slice();
    const child = childContext();
    outcome = await run(
      child,
      share('failover', policy.also, [...(policy.skip ?? []), ...nodes]),
      attempts,
    );
    context.attempts.push(...child.attempts);
    context.reserve = child.reserve;
    if (!outcome.ok && outcome.error.kind === 'no_node' && before.length > 0) {
      outcome = { ok: false, error: failureError(before, policy.idempotent) };
    }
  }
  // Who is to blame is known only when every node has ended.
  void Promise.all(ended).then(() => pool.record(attempts));
  return outcome;
}
