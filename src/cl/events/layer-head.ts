import type { Snapshot } from '../../health/snapshot.js';

/** The highest head among the nodes that answer; null unless the active one is in good order. */
export function layerHead({ nodes }: Snapshot): number | null {
  if (!nodes.some((node) => node.active && node.healthy && node.checkOk)) return null;
  return Math.max(...nodes.map(({ checkOk, head }) => (checkOk && head ? head.number : 0)));
}
