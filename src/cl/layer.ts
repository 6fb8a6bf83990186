import type { ServerResponse } from 'node:http';
import { abortable } from '../lib/async.js';
import type { Prepare } from '../pool/pool.js';
import { RequestContext } from '../proxy/context.js';
import type { LayerDeps } from '../proxy/deps.js';
import type { NodeRequest } from '../upstream/upstream.js';
import { EpochLength } from './epoch-length.js';
import { EventStreams } from './events/hub.js';
import { BeaconRequests } from './handler.js';
import { createOwnGet } from './own-get.js';
import { routeOf } from './routes.js';
import { ValidatorState } from './validators/replay.js';

/** The beacon API: requests, event streams and the validators' state. */
export class ClLayer {
  private readonly closed = abortable();
  private readonly requests: BeaconRequests;
  private readonly streams: EventStreams;
  private readonly validators: ValidatorState;
  private readonly unwatch: () => void;

  constructor(private readonly parts: LayerDeps) {
    const get = createOwnGet(parts, this.closed.signal);
    const epoch = new EpochLength(get);

    this.streams = new EventStreams(parts, epoch);
    this.validators = new ValidatorState(parts, epoch, this.closed.signal);
    this.requests = new BeaconRequests(parts, this.validators);
    this.unwatch = parts.pool.watch({
      onRoute: () => this.validators.onRoute(),
      onHead: (node) => this.validators.onHead(node),
      onConnectionLost: (node) => this.validators.onConnectionLost(node),
      onOtherChain: () => {
        epoch.forget();
        this.requests.onOtherChain();
        this.validators.clear();
      },
    });
  }

  readonly prepare: Prepare = async (node, _planned, signal) => {
    await this.validators.giveFeeRecipients(node, signal);
  };

  serve(context: RequestContext, request: NodeRequest, response: ServerResponse): void {
    const route = routeOf(request.method, request.path);
    if (route.kind === 'events') this.streams.serve(request.path, response);
    else void this.requests.serve(context, route, request, response);
  }

  /** Ends the event streams between two events, and stops all work in the background. */
  close(): void {
    this.unwatch();
    this.streams.close();
    this.validators.clear();
    this.closed.abort();
  }
}
