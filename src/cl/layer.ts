import type { ServerResponse } from 'node:http';
import type { Head } from '../health/snapshot.js';
import { abortable } from '../lib/async.js';
import type { Node, Prepare, Readiness } from '../pool/pool.js';
import type { RequestContext } from '../proxy/context.js';
import type { LayerDeps } from '../proxy/deps.js';
import type { NodeRequest } from '../upstream/upstream.js';
import { ClClient } from './client.js';
import { EventHub } from './events/hub.js';
import { BeaconRequests } from './handler.js';
import { BlockHistory } from './history.js';
import { routeName, routeOf } from './routes.js';
import { ChainSpec } from './spec.js';
import { Duties } from './validators/duties.js';
import { ForkSchedules } from './validators/fork-schedules.js';
import { NodeHeads } from './validators/heads.js';
import { awaitQuietEnd } from './validators/quiet.js';
import { ValidatorState } from './validators/replay.js';

/** The beacon API: requests, event streams and the validators' duties and state. */
export class ClLayer {
  private readonly closed = abortable();
  private readonly spec: ChainSpec;
  private readonly heads: NodeHeads;
  private readonly forks: ForkSchedules;
  private readonly history: BlockHistory;
  private readonly requests: BeaconRequests;
  readonly streams: EventHub;
  private readonly validators: ValidatorState;

  constructor(private readonly deps: LayerDeps) {
    const { signal } = this.closed;
    this.spec = new ChainSpec(new ClClient(deps), signal);
    this.heads = new NodeHeads(deps, this.spec, signal, (event, node) =>
      this.streams.onAgreedHead(event, node),
    );
    this.forks = new ForkSchedules(deps, this.spec, signal);
    this.history = new BlockHistory(deps, signal);
    this.streams = new EventHub(deps, this.spec, this.heads, this.history);
    this.validators = new ValidatorState(deps, this.spec, signal);
    const duties = new Duties(deps, this.spec, this.heads, this.history);
    this.requests = new BeaconRequests(deps, this.validators, duties, this.heads, this.history);
  }

  onRoute(): void {
    this.validators.onRoute();
    this.heads.follow();
    this.streams.onRoute();
  }

  onHead(node: Node, head: Head, askedAt: number): void {
    this.forks.onProbe(node);
    this.heads.onProbe(node, head, askedAt);
    this.validators.onHead(node);
    this.history.onHead(node, head);
    this.streams.onHead(node, head);
  }

  onConnectionLost(node: Node): void {
    this.validators.onConnectionLost(node);
    this.forks.onConnectionLost(node);
  }

  onOtherChain(): void {
    this.spec.forget();
    this.heads.clear();
    this.forks.clear();
    this.requests.onOtherChain();
    this.validators.clear();
    this.streams.onOtherChain();
  }

  readonly prepare: Prepare = async (node, signal, cause) => {
    await this.validators.giveFeeRecipients(node, signal);
    // The other replicas have moved already, perhaps for a failure that this one has not seen.
    if (cause !== 'agreement') await awaitQuietEnd(this.deps, this.spec, this.heads, signal);
  };

  get validatorCount(): number {
    return this.validators.count;
  }

  readinessOf(node: Node): Readiness {
    return this.validators.readinessOf(node);
  }

  /** Resolves once the node has them, or after half a second. */
  async giveFeeRecipients(node: Node): Promise<void> {
    await this.validators.giveFeeRecipients(node);
  }

  isProducer(node: Node): boolean {
    return this.requests.isProducer(node);
  }

  serve(context: RequestContext, request: NodeRequest, response: ServerResponse): void {
    const route = routeOf(request.method, request.path);
    if (route.kind !== 'events') return void this.requests.serve(context, route, request, response);
    context.method = routeName(request.method, request.path);
    context.beginStream();
    context.onCancel(() => {
      if ((context.status ?? 0) >= 500) context.failure = 'the event stream could not be opened';
    });
    this.streams.serve(request.path, response);
  }

  forkWarning(node: string): string | null {
    return this.forks.warningFor(node);
  }

  /** Ends the event streams between two events, and stops all work in the background. */
  close(): void {
    this.streams.close();
    this.validators.close();
    this.closed.abort();
    this.heads.follow();
  }
}
