import type { BreakCause } from '../../lib/counters.js';

/** Why a stream could not be brought up to date. */
export type Gap =
  /** Worth another try: no node has a header, or none answered. */
  | { readonly kind: 'missing' | 'failed'; readonly reason: string }
  | { readonly kind: 'broken'; readonly cause: BreakCause; readonly reason: string };

export type OrGap<T> = { readonly kind: 'found'; readonly value: T } | Gap;
