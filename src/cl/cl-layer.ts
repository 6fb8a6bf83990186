import type { ServerResponse } from 'node:http';
import { relay } from '../forward/http-sink.js';
import type { LayerParts } from '../forward/layer-parts.js';
import type { Prepare } from '../pool/pool.js';
import type { NodeRequest } from '../upstream/upstream.js';
import { beaconError } from './beacon-error.js';
import { classify } from './classify.js';

/** The beacon API. */
export class ClLayer {
  constructor(private readonly parts: LayerParts) {}

  readonly prepare: Prepare = () => Promise.resolve();

  serve(request: NodeRequest, response: ServerResponse): void {
    const repeatable = classify(request.method, request.path).kind !== 'other';
    relay(this.parts.forwarder, { request, repeatable }, response, beaconError);
  }

  close(): void {}
}
