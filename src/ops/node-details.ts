// What `/status` and the metrics say of a node beyond its health: which client it is, what runs on
// it, and whether a beacon node is prepared for the validators.

import type { Layer } from '../config/config.js';
import type { Node, Pool, Readiness } from '../pool/pool.js';

export interface NodeDetails {
  readonly client: string | null;
  readonly client_version: string | null;
  /** Requests, event streams and WebSockets that run on the node, or wait for one of its connections. */
  readonly in_flight: number;
}

export interface ValidatorDetails {
  /** The execution node that the config names. */
  readonly el: string | null;
  /** Null for a node that gets the fee recipients only when it takes over. */
  readonly is_prepared: boolean | null;
  readonly prepared_validators: number;
  readonly prepared_since: string | null;
  readonly prepare_problem: string | null;
}

export interface Details {
  /** The validators whose fee recipient the proxy holds. */
  validators(): number;
  ofNode(layer: Layer, name: string): NodeDetails;
  ofBeaconNode(name: string): ValidatorDetails;
}

interface Sources {
  readonly pools: Record<Layer, Pool>;
  readonly inFlight: (layer: Layer, node: Node) => number;
  readonly versionOf: (node: Node) => { client: string; version: string | null } | null;
  readonly validators: () => {
    readonly validatorCount: number;
    readinessOf(node: Node): Readiness;
  };
}

export function createDetails({ pools, versionOf, inFlight, validators }: Sources): Details {
  const find = (layer: Layer, name: string): Node | undefined =>
    pools[layer].nodes.find((node) => node.name === name);
  return {
    validators: () => validators().validatorCount,
    ofNode(layer, name) {
      const node = find(layer, name);
      const told = node && versionOf(node);
      return {
        client: told?.client ?? null,
        client_version: told?.version ?? null,
        in_flight: node ? inFlight(layer, node) : 0,
      };
    },
    ofBeaconNode(name) {
      const node = find('cl', name);
      const readiness = node && validators().readinessOf(node);
      return {
        el: node?.config.el ?? null,
        is_prepared: readiness?.isPrepared ?? null,
        prepared_validators: readiness?.validators ?? 0,
        prepared_since: readiness?.since ? new Date(readiness.since).toISOString() : null,
        prepare_problem: readiness?.problem ?? null,
      };
    },
  };
}
