import type { Head } from './snapshot.js';

/** What a beacon node says against itself. */
export type Doubt =
  | { readonly kind: 'not_ready'; readonly status: number }
  | { readonly kind: 'optimistic' }
  | { readonly kind: 'el_offline' };

export interface Answered {
  readonly kind: 'answered';
  readonly head: Head;
  /** The chain id or the genesis validators root; null while the node has never told. */
  readonly chain: string | null;
  /** How far behind the node says it is; 0 when it does not say. */
  readonly syncGap: number;
  readonly doubts: readonly Doubt[];
}

/** What one probe found. */
export type Observation = Answered | { readonly kind: 'failed'; readonly detail: string };
