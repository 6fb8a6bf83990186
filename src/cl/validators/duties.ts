// Serves a validator's duties, each under the policy that its deadline calls for. Votes are asked of
// all nodes (votes.ts), and signed messages go to all (publish.ts). Proposals, aggregates and duty
// lists go to a node with the agreed head, and are hedged after a fixed share of the slot, so they
// need no history of latencies. Whatever the policy, the client gets exactly one node's answer.

import { field, parseJson } from '../../jsonrpc/json.js';
import { sleep } from '../../lib/clock.js';
import type { Node } from '../../pool/pool.js';
import { waitUntil, type BroadcastPolicy } from '../../proxy/broadcast.js';
import type { RequestContext } from '../../proxy/context.js';
import type { LayerDeps } from '../../proxy/deps.js';
import { ACCEPT, type Policy } from '../../proxy/policy.js';
import type { NodeResponse, Outcome } from '../../proxy/response.js';
import type { ResponseWriter } from '../../proxy/writer.js';
import type { NodeRequest } from '../../upstream/upstream.js';
import type { BlockHistory } from '../history.js';
import type { BeaconRoute, Duty } from '../routes.js';
import type { ChainSpec } from '../spec.js';
import { failedOn } from './failures.js';
import type { NodeHeads } from './heads.js';
import { publishEverywhere } from './publish.js';
import { Votes } from './votes.js';

/** These are for a slot of 12 s. */
const HEDGE_MS = 500;
/** An aggregate is quick to make, and has one second to be signed and published. */
const AGGREGATE_HEDGE_MS = 300;
/** A node gives its builder a second, so a sound production can be silent for that long. */
const PROPOSAL_HEDGE_MS = 1500;
/** Into the slot. Relays refuse a block from 4 s on, and the validator has yet to sign it. */
const BEST_BLOCK_UNTIL_MS = 2500;
const LIVENESS_WAIT_MS = 2000;
const CLOCK_RETRY_MS = 12_000;
/** How often a second node's block looks whether the first node has failed. */
const POLL_MS = 20;

export interface DutyRequest {
  readonly context: RequestContext;
  readonly route: BeaconRoute;
  readonly request: NodeRequest;
  /** How the request would be served if it were no duty. */
  readonly policy: Policy;
  readonly writer: ResponseWriter;
}

export class Duties {
  private readonly votes: Votes;
  private clockAskedAt = -Infinity;

  constructor(
    private readonly deps: LayerDeps,
    private readonly spec: ChainSpec,
    private readonly heads: NodeHeads,
    history: BlockHistory,
  ) {
    this.votes = new Votes(deps, spec, heads, history);
  }

  /** Call for each request that only a validator makes. */
  onValidator(): void {
    const now = this.deps.clock.now();
    this.heads.onValidator();
    if (this.spec.startOf(0) !== null || now - this.clockAskedAt < CLOCK_RETRY_MS) return;
    this.clockAskedAt = now;
    void this.spec.loadClock();
  }

  async serve(duty: Duty, asked: DutyRequest): Promise<Outcome> {
    const { context, route, request, policy, writer } = asked;
    const isVote = route.kind === 'read' && (duty === 'attestation' || duty === 'sync_message');
    const outcome = isVote
      ? await this.votes.ask(context, duty, request, policy)
      : await this.deps.dispatcher.dispatch(context, request, this.policyFor(duty, asked), writer);
    this.count(duty, asked, outcome);
    return outcome;
  }

  /** The policy with a hedge after a share of the slot, on nodes with the agreed head first. */
  hedged(policy: Policy, key: string, mainnetMs = HEDGE_MS): Policy {
    const readKind = { key, isCheap: true, overdueMs: this.spec.scaled(mainnetMs) };
    return { ...policy, strategy: 'hedge', readKind, rank: this.heads.rank };
  }

  private policyFor(duty: Duty, asked: DutyRequest): Policy | BroadcastPolicy {
    const { context, route, request, policy } = asked;
    if (route.kind === 'publish') {
      if (!this.deps.config().validators.broadcast) return policy;
      return publishEverywhere(this.deps, this.spec, {
        path: request.path,
        producer: policy.first,
        needsProducer: route.what === 'envelope' || request.path.includes('/blinded_blocks'),
      });
    }
    if (route.kind === 'produce') {
      return route.what === 'block' ? this.proposal(context, policy, route.slot) : policy;
    }
    if (duty === 'liveness') return this.liveness(policy);
    if (duty === 'other') return this.hedged(policy, context.method);
    // A node has only what it collected from its own subnets. Older Lodestar says so with a 500.
    return {
      ...this.hedged(policy, context.method, AGGREGATE_HEDGE_MS),
      classify: (response, facts) =>
        response.status === 404 || response.status === 500
          ? { kind: 'missing_data', reason: `has no aggregate (HTTP ${response.status})` }
          : (policy.classify?.(response, facts) ?? ACCEPT),
    };
  }

  /** A second node's block waits for the first node's, which may hold the builder's better bid. */
  private proposal(context: RequestContext, policy: Policy, slot: number): Policy {
    const { clock } = this.deps;
    const askedAt = clock.wall();
    let first: Node | undefined;
    const patienceMs = (): number => {
      if (context.isCancelled || context.attempts.some(({ node }) => node === first)) return 0;
      const startsAt = Math.min(this.spec.startOf(slot) ?? askedAt, askedAt);
      return startsAt + this.spec.scaled(BEST_BLOCK_UNTIL_MS) - clock.wall();
    };
    return {
      ...this.hedged(policy, context.method, PROPOSAL_HEDGE_MS),
      // A block on an old head is lost altogether, so the head counts for more than the fee recipient.
      rank: (nodes) => this.heads.rank(policy.rank?.(nodes) ?? nodes),
      holdBackBytes: Infinity,
      precondition(node) {
        first ??= node;
        return policy.precondition?.(node) ?? null;
      },
      async classify(response, facts) {
        while (response.node !== first && response.status === 200 && patienceMs() > 0) {
          await sleep(clock, Math.min(patienceMs(), POLL_MS));
        }
        return (await policy.classify?.(response, facts)) ?? ACCEPT;
      },
    };
  }

  /** A validator that any node has seen must not start a second time, so "live" wins. */
  private liveness(policy: Policy): BroadcastPolicy {
    return {
      ...policy,
      strategy: 'broadcast',
      goesOn: false,
      choose: (tally) => {
        const answers = tally.responses.flatMap((response) => countLive(response) ?? []);
        const [best] = answers.sort((a, b) => b.live - a.live);
        const limitMs = best ? this.spec.scaled(LIVENESS_WAIT_MS) : Infinity;
        const wait = best?.isAllLive ? null : waitUntil(tally, limitMs);
        if (wait || !best) return wait ?? { waitMs: Infinity };
        if (answers.some(({ live }) => live < best.live))
          this.deps.counters.disagreement('liveness');
        return { response: best.response };
      },
    };
  }

  private count(duty: Duty, { route, context }: DutyRequest, outcome: Outcome): void {
    const { clock, counters } = this.deps;
    if (duty === 'liveness' || duty === 'other') return;
    const step = route.kind === 'publish' ? 'published' : 'served';
    const failedNode = failedOn(duty, context, outcome);
    if (failedNode !== null) counters.dutyFailed(failedNode, duty, step);
    if (!outcome.ok || outcome.response.status >= 300) return;
    const genesisAt = this.spec.startOf(0);
    counters.dutyFirst(outcome.response.node.name, duty, step);
    if (genesisAt === null || clock.wall() < genesisAt) return;
    counters.dutyTime(duty, step, (clock.wall() - genesisAt) % this.spec.slotMs);
  }
}

function countLive(
  response: NodeResponse,
): { response: NodeResponse; live: number; isAllLive: boolean } | null {
  const { status, text } = response;
  const list = status === 200 && text ? field(parseJson(text), 'data') : null;
  if (!Array.isArray(list)) return null;
  const live = list.filter((item) => field(item, 'is_live') === true).length;
  return { response, live, isAllLive: live > 0 && live === list.length };
}
