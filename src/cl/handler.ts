// Serves a client's beacon request. Its route decides the policy, and what is remembered afterwards:
// which node produced a block, and the state that a validator leaves in a node.

import type { ServerResponse } from 'node:http';
import type { Node } from '../pool/pool.js';
import { RequestContext } from '../proxy/context.js';
import type { LayerDeps } from '../proxy/deps.js';
import type { Policy } from '../proxy/policy.js';
import { HttpWriter } from '../proxy/writer.js';
import type { NodeRequest } from '../upstream/upstream.js';
import { beaconError, classifyResponse } from './errors.js';
import { Producers } from './producers.js';
import { beaconReadKind, readsOldState, routeName, type BeaconRoute } from './routes.js';
import { ValidatorState } from './validators/replay.js';

export class BeaconRequests {
  private readonly producers: Producers;

  constructor(
    private readonly deps: LayerDeps,
    private readonly validators: ValidatorState,
  ) {
    this.producers = new Producers(deps.clock);
  }

  async serve(
    context: RequestContext,
    route: BeaconRoute,
    request: NodeRequest,
    client: ServerResponse,
  ): Promise<void> {
    const { dispatcher } = this.deps;
    const sentAt = route.kind === 'validator_state' ? this.validators.timestamp() : 0;
    const writer = new HttpWriter(client);
    context.method = routeName(request.method, request.path);
    const outcome = await dispatcher.dispatch(
      context,
      request,
      this.policyFor(route, request),
      writer,
    );
    writer.finish(outcome, beaconError);

    const response = outcome.ok ? outcome.response : null;
    if (route.kind === 'validator_state') {
      this.validators.keep(route.name, request, sentAt, response);
    } else if (route.kind === 'produce' && response?.status === 200) {
      this.producers.note(route.slot, response.node, response.text ?? response.body);
    }
  }

  onOtherChain(): void {
    this.producers.clear();
  }

  private policyFor(route: BeaconRoute, request: NodeRequest): Policy {
    if (route.kind === 'other') return { strategy: 'failover', idempotent: false };
    const { pool } = this.deps;
    const publishes = route.kind === 'publish' || route.kind === 'validator_state';
    const producesBlock = route.kind === 'produce' && route.what === 'block';
    const producer = producesBlock ? undefined : this.producerFor(route, request);
    return {
      strategy: route.kind === 'read' ? 'hedge' : 'failover',
      readKind: route.kind === 'read' ? beaconReadKind(request.method, request.path) : undefined,
      blocksNode: readsOldState(request.path),
      idempotent: true,
      first: producer && pool.nodes.includes(producer) ? producer : undefined,
      readsLargeBodies: route.kind === 'produce',
      precondition: producesBlock ? (node) => this.validators.beforeProduction(node) : undefined,
      classify(response, { repeated }) {
        const headSlot = response.status === 404 ? pool.snapshot.chainHead : 0;
        return classifyResponse({ path: request.path, publishes, repeated, headSlot }, response);
      },
    };
  }

  /** Only the node that produced a block may hold its payload. */
  private producerFor(route: BeaconRoute, { body }: NodeRequest): Node | undefined {
    if (route.kind === 'produce') return this.producers.ofSlot(route.slot);
    if (route.kind !== 'publish' || route.what === 'message' || !body) return undefined;
    return route.what === 'block' ? this.producers.ofSignedBlock(body) : this.producers.latest();
  }
}
