import type { Config, Layer } from '../config/config.js';

/** The part of the config that the rule book reads, the same for both layers. */
export interface Rules {
  readonly layer: Layer;
  readonly maxLag: number;
  readonly maxFailures: number;
  readonly minSuccesses: number;
  /** Null when failback is manual. */
  readonly failbackDelayMs: number | null;
  readonly serveStale: boolean;
  /** The configured identity; null to learn it from the nodes. */
  readonly chain: string | null;
}

/** A head younger than this shows that its node follows a live chain. */
export const FRESH_MS = 60_000;
export const MAX_BELIEVED_LEAD = 10_000;
export const PASSED_OVER_REQUESTS = 10;
export const PASSED_OVER_MS = 30_000;

export function rulesFor(layer: Layer, { global, el }: Config): Rules {
  return {
    layer,
    maxLag: layer === 'el' ? global.maxElLagBlocks : global.maxClLagSlots,
    maxFailures: global.healthCheckMaxFailures,
    minSuccesses: global.healthCheckMinSuccesses,
    failbackDelayMs: global.failback === 'auto' ? global.failbackDelayMs : null,
    serveStale: global.serveStale,
    chain: layer === 'el' ? (el.chainId?.toString() ?? null) : null,
  };
}
