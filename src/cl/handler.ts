// Serves a client's beacon request. Its route decides the policy, and what is remembered afterwards:
// which node produced a block, and the state that a validator leaves in a node. A validator's duties
// have deadlines, so validators/duties.ts adapts the policy for them.

import type { ServerResponse } from 'node:http';
import type { Node } from '../pool/pool.js';
import { RequestContext } from '../proxy/context.js';
import type { LayerDeps } from '../proxy/deps.js';
import type { Policy } from '../proxy/policy.js';
import type { Outcome } from '../proxy/response.js';
import { HttpWriter } from '../proxy/writer.js';
import type { NodeRequest } from '../upstream/upstream.js';
import { withBlobRules } from './blobs.js';
import { beaconError, classifyResponse } from './errors.js';
import type { BlockHistory } from './history.js';
import { Producers } from './producers.js';
import {
  beaconReadKind,
  downloadsState,
  dutyOf,
  HEAD_ROOT,
  isFromValidator,
  readsOldState,
  routeName,
  type BeaconRoute,
  type StateName,
} from './routes.js';
import type { Duties, DutyRequest } from './validators/duties.js';
import type { NodeHeads } from './validators/heads.js';
import { STATE_KINDS } from './validators/kinds.js';
import { retryInJson } from './validators/registrations.js';
import { ValidatorState } from './validators/replay.js';

/** Reads whose answer may depend on the node's head. */
const ABOUT_CHAIN = /^\/eth\/v\d+\/(?:beacon|debug\/beacon|builder|validator)\//;

export class BeaconRequests {
  private readonly latestStateAt = new Map<StateName, number>();
  private readonly producers: Producers;

  constructor(
    private readonly deps: LayerDeps,
    private readonly validators: ValidatorState,
    private readonly duties: Duties,
    private readonly heads: NodeHeads,
    private readonly history: BlockHistory,
  ) {
    this.producers = new Producers(deps.clock);
  }

  async serve(
    context: RequestContext,
    route: BeaconRoute,
    request: NodeRequest,
    client: ServerResponse,
  ): Promise<void> {
    const { method, path } = request;
    if (isFromValidator(path)) this.duties.onValidator();
    const sentAt = route.kind === 'validator_state' ? this.validators.timestamp() : 0;
    const writer = new HttpWriter(client);
    context.method = routeName(method, path);
    if (downloadsState(path)) {
      context.timeoutMs = Math.max(context.timeoutMs, this.deps.config().global.stateTimeoutMs);
    }
    const policy = this.policyFor(route, request);
    const asked = { context, route, request, policy, writer };
    const duty =
      HEAD_ROOT.test(path) && !this.heads.isFollowing ? null : dutyOf(method, path, route);
    let outcome: Outcome;
    if (duty !== null) outcome = await this.duties.serve(duty, asked);
    else if (route.kind === 'validator_state')
      outcome = await this.announce(route.name, sentAt, asked);
    else outcome = await this.deps.dispatcher.dispatch(context, request, policy, writer);

    const response = outcome.ok ? outcome.response : null;
    if (route.kind === 'validator_state') {
      await this.validators.keep(route.name, request, sentAt, response);
    }
    writer.finish(outcome, beaconError);
    if (route.kind === 'produce' && response?.status === 200) {
      this.producers.note(route.slot, response.node, response.text ?? response.body);
    }
  }

  /** The node has just produced a block, and may be the only one that can publish it. */
  isProducer(node: Node): boolean {
    return this.producers.latest() === node;
  }

  onOtherChain(): void {
    this.producers.clear();
  }

  /** Gives validator state to one node. The standbys get their copies once it has been accepted. */
  private async announce(name: StateName, sentAt: number, asked: DutyRequest): Promise<Outcome> {
    const { dispatcher } = this.deps;
    const { context, request, writer } = asked;
    const { isFeeRecipient, reachesRelays } = STATE_KINDS[name];
    this.latestStateAt.set(name, sentAt);
    // A hedge of an old fee recipient could land on top of the copy of a newer one.
    const mayHedgeOn = ({ config }: Node): boolean =>
      config.copyValidatorState && (!isFeeRecipient || this.latestStateAt.get(name) === sentAt);
    const hedged: Policy = {
      ...this.duties.hedged(asked.policy, context.method),
      rank: (nodes) =>
        nodes.filter(
          (node, place) => place === 0 || context.attempts.length > 0 || mayHedgeOn(node),
        ),
    };
    const policy = reachesRelays ? asked.policy : hedged;
    const outcome = await dispatcher.dispatch(context, request, policy, writer);
    const inJson = outcome.ok && !outcome.piped && retryInJson(request, outcome.response);
    if (!inJson) return outcome;
    context.failure = null;
    return dispatcher.dispatch(
      context,
      inJson,
      { ...policy, first: outcome.response.node },
      writer,
    );
  }

  private policyFor(route: BeaconRoute, request: NodeRequest): Policy {
    if (route.kind === 'other') return { strategy: 'failover', idempotent: false };
    const { pool } = this.deps;
    const publishes = route.kind === 'publish' || route.kind === 'validator_state';
    const producesBlock = route.kind === 'produce' && route.what === 'block';
    const producer = producesBlock ? undefined : this.producerFor(route, request);
    const { method, path } = request;
    const policy: Policy = {
      strategy: route.kind === 'read' ? 'hedge' : 'failover',
      readKind: route.kind === 'read' ? beaconReadKind(request.method, request.path) : undefined,
      blocksNode: readsOldState(request.path),
      isUrgent: route.kind !== 'read' || isFromValidator(request.path),
      idempotent: true,
      rank: producesBlock
        ? (nodes) => this.validators.preparedFirst(nodes)
        : this.rankFor(route, path),
      first: producer && pool.nodes.includes(producer) ? producer : undefined,
      readsLargeBodies: route.kind === 'produce',
      precondition: producesBlock ? (node) => this.validators.beforeProduction(node) : undefined,
      classify(response, { repeated }) {
        const headSlot = response.status === 404 ? pool.snapshot.chainHead : 0;
        const facts = { path, publishes, repeated, headSlot, isGet: method === 'GET' };
        return classifyResponse(facts, response);
      },
    };
    return this.history.extend(method === 'GET' ? withBlobRules(policy, path) : policy, path);
  }

  /** A client that has heard of a head from a standby asks for it next. */
  private rankFor({ kind }: BeaconRoute, path: string): Policy['rank'] {
    const followsHead =
      kind === 'read' && this.heads.isFollowing && ABOUT_CHAIN.test(path) && !readsOldState(path);
    return followsHead ? this.heads.rank : undefined;
  }

  /** Only the node that produced a block may hold its payload. */
  private producerFor(route: BeaconRoute, { body }: NodeRequest): Node | undefined {
    if (route.kind === 'produce') return this.producers.ofSlot(route.slot);
    if (route.kind !== 'publish' || route.what === 'message' || !body) return undefined;
    return route.what === 'block' ? this.producers.ofSignedBlock(body) : this.producers.latest();
  }
}
