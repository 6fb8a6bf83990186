import type { Layer } from '../../config/config.js';

/** What one URL answered. */
export interface Outcome {
  /** What is wrong and how to mend it; null when nothing is. */
  readonly problem: string | null;
  /** A block number or a slot. */
  readonly head?: bigint;
  /** A chain id in decimal, or a genesis validators root. */
  readonly chain?: string;
}

export interface Finding extends Outcome {
  readonly layer: Layer;
  readonly node: string;
  readonly key: 'http_url' | 'ws_url' | 'url';
  readonly origin: string;
}
