import type { ServerResponse } from 'node:http';
import type { Head } from '../health/snapshot.js';
import { abortable } from '../lib/async.js';
import type { Node, Prepare } from '../pool/pool.js';
import type { RequestContext } from '../proxy/context.js';
import type { LayerDeps } from '../proxy/deps.js';
import type { NodeRequest } from '../upstream/upstream.js';
import { ClClient } from './client.js';
import { EpochLength } from './epoch-length.js';
import { EventHub } from './events/hub.js';
import { BeaconRequests } from './handler.js';
import { routeOf } from './routes.js';
import { ValidatorState } from './validators/replay.js';

/** The beacon API: requests, event streams and the validators' state. */
export class ClLayer {
  private readonly closed = abortable();
  private readonly epoch: EpochLength;
  private readonly requests: BeaconRequests;
  private readonly streams: EventHub;
  private readonly validators: ValidatorState;

  constructor(deps: LayerDeps) {
    this.epoch = new EpochLength(new ClClient(deps), this.closed.signal);
    this.streams = new EventHub(deps, this.epoch);
    this.validators = new ValidatorState(deps, this.epoch, this.closed.signal);
    this.requests = new BeaconRequests(deps, this.validators);
  }

  onRoute(): void {
    this.validators.onRoute();
    this.streams.onRoute();
  }

  onHead(node: Node, head: Head): void {
    this.validators.onHead(node);
    this.streams.onHead(node, head);
  }

  onConnectionLost(node: Node): void {
    this.validators.onConnectionLost(node);
  }

  onOtherChain(): void {
    this.epoch.forget();
    this.requests.onOtherChain();
    this.validators.clear();
    this.streams.onOtherChain();
  }

  readonly prepare: Prepare = async (node, signal) => {
    await this.validators.giveFeeRecipients(node, signal);
  };

  serve(context: RequestContext, request: NodeRequest, response: ServerResponse): void {
    const route = routeOf(request.method, request.path);
    if (route.kind === 'events') this.streams.serve(request.path, response);
    else void this.requests.serve(context, route, request, response);
  }

  /** Ends the event streams between two events, and stops all work in the background. */
  close(): void {
    this.streams.close();
    this.validators.close();
    this.closed.abort();
  }
}
