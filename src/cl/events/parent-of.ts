import type { BlockHeader, Chain } from './chain-reader.js';
import type { OrGap } from './gap.js';

/** Slots fall with every step, so no walk over parents can loop. */
export async function parentOf(chain: Chain, child: BlockHeader): Promise<OrGap<BlockHeader>> {
  const parent = await chain.header(child.parentRoot);
  if (parent.kind !== 'found' || parent.value.slot < child.slot) return parent;
  const reason = `the block at slot ${child.slot} names a parent that is not older`;
  return { kind: 'broken', cause: 'gap_unfillable', reason };
}
