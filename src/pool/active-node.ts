import type { Node, Pool } from './pool.js';

export function activeNode({ route }: Pool): Node | null {
  return route.state === 'serving' ? route.active : null;
}
