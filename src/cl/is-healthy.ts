import type { Node, Pool } from '../pool/pool.js';

/** A drained node can be healthy, and an active one, as a last resort, can be not. */
export function isHealthy(pool: Pool, node: Node): boolean {
  return pool.snapshot.nodes[pool.nodes.indexOf(node)]?.healthy ?? false;
}
