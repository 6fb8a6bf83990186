// The recent blocks of each node's chain, as its probes saw them, and the comparison of two nodes'
// chains. A new head that names a known block as its parent vouches for the blocks below it, so on
// a slow chain the heads alone are enough. After a jump, the higher node is asked for its block at
// the height of the lower one's head.

import type { Layer } from '../config/config.js';
import { tipOf, type Answered, type KnownBlock, type ProbeResult } from './state.js';

const MAX_BLOCKS = 64;

/** A node's recent blocks after a probe, highest first. */
export function recordBlocks(
  old: readonly KnownBlock[],
  answer: Answered,
  layer: Layer,
): KnownBlock[] {
  const { number, hash } = tipOf(answer);
  if (hash === null) return [];
  const parent = answer.parentHash ?? null;
  const seen: KnownBlock[] = [{ number, hash, current: true }];
  const link = old.find((block) => block.hash === hash || (parent && block.hash === parent));
  if (layer === 'el' && parent !== null && number > 0) {
    seen.push({ number: number - 1, hash: parent, current: true });
  } else if (link && number - link.number <= MAX_BLOCKS) {
    for (let slot = number - 1; slot > link.number; slot--) {
      seen.push({ number: slot, hash: null, current: true });
    }
  }
  for (const block of answer.lookups ?? []) {
    const isNew = block.number < number && !find(seen, block.number);
    if (isNew) seen.push({ ...block, current: true });
  }

  const isReorg = old.some((block) => {
    const now = find(seen, block.number);
    return now ? now.hash !== block.hash : block.number > number;
  });
  const kept = old
    .filter((block) => (link ? block.number <= link.number : !isReorg) && !find(seen, block.number))
    .map((block) => (link?.current ? block : { ...block, current: false }));
  // The blocks that were asked for lie lowest, and must outlast the cut.
  return [...seen, ...kept].slice(0, MAX_BLOCKS).sort((a, b) => b.number - a.number);
}

export type Comparison =
  /** `at` is the height that was compared; null if a node gives no hashes. */
  | { readonly kind: 'same'; readonly at: number | null }
  | { readonly kind: 'unknown' }
  /** `hashes` are in the order of the arguments. `depth` counts the heights known to differ. */
  | {
      readonly kind: 'forked';
      readonly at: number;
      readonly hashes: readonly [string | null, string | null];
      readonly depth: number;
    };

/** Compares two chains at the highest block that is known of both. */
export function compareChains(a: ProbeResult, b: ProbeResult): Comparison {
  const [low, high] = tipOf(a).number <= tipOf(b).number ? [a, b] : [b, a];
  const { number, hash } = tipOf(low);
  if (hash === null || tipOf(high).hash === null) return { kind: 'same', at: null };
  if (high.parentHash === hash) return { kind: 'same', at: number };

  const pairs = high.blocks.flatMap((upper) => {
    const lower = find(low.blocks, upper.number);
    // A slot that is empty on both chains says nothing.
    return lower && (lower.hash ?? upper.hash) !== null ? { lower, upper } : [];
  });
  const top = pairs.find(({ upper }) => upper.current);
  if (top === undefined) return { kind: 'unknown' };
  const { lower, upper } = top;
  if (lower.hash === upper.hash) return { kind: 'same', at: upper.number };
  const below = pairs.slice(pairs.indexOf(top));
  const agreed = below.findIndex((pair) => pair.lower.hash === pair.upper.hash);
  return {
    kind: 'forked',
    at: upper.number,
    hashes: low === a ? [lower.hash, upper.hash] : [upper.hash, lower.hash],
    depth: agreed < 0 ? below.length : agreed,
  };
}

/** The highest height at which two nodes were ever seen with the same block; -Infinity if none. */
export function lastAgreement(a: ProbeResult, b: ProbeResult): number {
  const hashes = new Set([b.parentHash, ...b.blocks.map(({ hash }) => hash)]);
  return a.blocks.find(({ hash }) => hash !== null && hashes.has(hash))?.number ?? -Infinity;
}

function find(blocks: readonly KnownBlock[], number: number): KnownBlock | undefined {
  return blocks.find((block) => block.number === number);
}
