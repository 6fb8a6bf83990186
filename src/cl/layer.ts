import type { ServerResponse } from 'node:http';
import { decodeBody } from '../http/body.js';
import { abortable } from '../lib/async.js';
import type { Node, Prepare } from '../pool/pool.js';
import type { LayerDeps } from '../proxy/deps.js';
import type { Forwarder, Job } from '../proxy/policy.js';
import { relay } from '../proxy/writer.js';
import type { NodeRequest } from '../upstream/upstream.js';
import { createOwnGet } from './client.js';
import { EpochLength } from './epoch-length.js';
import { beaconError, judge } from './errors.js';
import { EventStreams } from './events/hub.js';
import { observe } from './observe.js';
import { Producers } from './producers.js';
import { routeOf, type BeaconRoute } from './routes.js';
import { ValidatorState } from './validators/replay.js';

const MAX_INFLATED_BLOCK_BYTES = 8 * 1024 * 1024;

/** The beacon API: requests, event streams and the validators' state. */
export class ClLayer {
  private readonly closed = abortable();
  private readonly producers: Producers;
  private readonly streams: EventStreams;
  private readonly validators: ValidatorState;
  private readonly unwatch: () => void;

  constructor(private readonly parts: LayerDeps) {
    const get = createOwnGet(parts, this.closed.signal);
    const epoch = new EpochLength(get);
    this.producers = new Producers(parts.clock);
    this.streams = new EventStreams(parts, epoch);
    this.validators = new ValidatorState(parts, epoch, this.closed.signal);
    this.unwatch = parts.pool.watch({
      onRoute: () => this.validators.onRoute(),
      onHead: (node) => this.validators.onHead(node),
      onConnectionLost: (node) => this.validators.onConnectionLost(node),
      onOtherChain: () => {
        epoch.forget();
        this.producers.clear();
        this.validators.clear();
      },
    });
  }

  readonly prepare: Prepare = async (node, _planned, signal) => {
    await this.validators.giveFeeRecipients(node, signal);
  };

  serve(request: NodeRequest, response: ServerResponse): void {
    const type = routeOf(request.method, request.path);
    if (type.kind === 'events') this.streams.serve(request.path, response);
    else relay(this.forwarderFor(request, type), this.jobFor(request, type), response, beaconError);
  }

  /** Ends the event streams between two events, and stops all work in the background. */
  close(): void {
    this.unwatch();
    this.streams.close();
    this.validators.clear();
    this.closed.abort();
  }

  private jobFor(request: NodeRequest, type: BeaconRoute): Job {
    if (type.kind === 'other') return { request, repeatable: false };
    const { pool } = this.parts;
    const publishes = type.kind === 'publish' || type.kind === 'validator_state';
    const job: Job = {
      request,
      repeatable: true,
      judge(answer, { repeated }) {
        const headSlot = answer.status === 404 ? pool.snapshot.chainHead : 0;
        return judge({ path: request.path, publishes, repeated, headSlot }, answer);
      },
    };
    if (type.kind === 'produce' && type.what === 'block') {
      return { ...job, admit: (node) => this.validators.beforeProduction(node) };
    }
    const first = this.producerFor(request, type);
    return first && pool.nodes.includes(first) ? { ...job, first } : job;
  }

  private producerFor({ body }: NodeRequest, type: BeaconRoute): Node | undefined {
    if (type.kind === 'produce') return this.producers.ofSlot(type.slot);
    if (type.kind !== 'publish' || type.what === 'message' || !body) return undefined;
    return type.what === 'block' ? this.producers.ofSignedBlock(body) : this.producers.latest();
  }

  private forwarderFor(request: NodeRequest, type: BeaconRoute): Forwarder {
    const { clock, forwarder } = this.parts;
    if (type.kind === 'validator_state') {
      const sentAt = clock.now();
      return observe(forwarder, (answer) =>
        this.validators.keep(type.name, request, sentAt, answer),
      );
    }
    if (type.kind !== 'produce') return forwarder;
    return observe(forwarder, (answer) => {
      if (answer?.status !== 200) return;
      const block = decodeBody(answer.headers, answer.body, MAX_INFLATED_BLOCK_BYTES);
      this.producers.note(type.slot, answer.node, block ?? answer.body);
    });
  }
}
