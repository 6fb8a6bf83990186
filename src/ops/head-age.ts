import type { NodeView } from '../health/snapshot.js';

/** Seconds since the node's head was made; null if it never reported one. */
export function headAge(node: NodeView, wall: number): number | null {
  // A block's timestamp may be ahead of our clock.
  return node.headSince === null ? null : Math.max(0, Math.round(wall - node.headSince)) / 1000;
}
