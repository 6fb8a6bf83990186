export interface Comparison {
  readonly seen: number;
  readonly missed: number;
  readonly repeated: number;
  /** Items that the chain does not have, or that came after a later one. */
  readonly misplaced: number;
}

/** Counts how what a client saw differs from the chain's own record, whose items are distinct. */
export function compareStreams(seen: readonly string[], truth: readonly string[]): Comparison {
  const places = new Map(truth.map((item, place) => [item, place]));
  const distinct = new Set(seen);
  let misplaced = 0;
  let latest = -1;
  for (const item of distinct) {
    const place = places.get(item) ?? -1;
    if (place > latest) latest = place;
    else misplaced++;
  }
  return {
    seen: seen.length,
    missed: truth.filter((item) => !distinct.has(item)).length,
    repeated: seen.length - distinct.size,
    misplaced,
  };
}
