import type { Observation } from '../health/observation.js';
import type { Fetched } from '../upstream/fetch-whole.js';
import type { NodeRequest } from '../upstream/upstream.js';

export interface ProbeContext {
  /** One call to the node, on the probe lane and within the probe timeout. */
  readonly fetch: (request: NodeRequest, maxBytes: number) => Promise<Fetched>;
  /** The node is new or may have restarted: what is known about it must be asked again. */
  readonly anew: boolean;
  readonly maxLag: number;
}

/**
 * A layer's way to look at a node. It is called once for each node, so that the function that it
 * returns can remember; that one never runs twice at a time. A failure's detail may quote the node:
 * the pool redacts and shortens it.
 */
export type Probe = () => (context: ProbeContext) => Promise<Observation>;
