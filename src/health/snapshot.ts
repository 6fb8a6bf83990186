import type { Layer, Tier } from '../config/config.js';

export interface Head {
  /** A block number or a slot. */
  readonly number: number;
  /** A block hash or root, where the node tells. */
  readonly hash: string | null;
  /** The block's time in milliseconds since 1970, where the node tells. */
  readonly time: number | null;
}

export interface NodeView {
  readonly name: string;
  readonly tier: Tier;
  /** Scheme, host and port. */
  readonly url: string;
  /** The latest that the node reported; null if it never answered. */
  readonly head: Head | null;
  /** The head's time, else when it was first seen; milliseconds since 1970. */
  readonly headSince: number | null;
  readonly lag: number;
  /** The last probe got a proper answer, whatever the lag. */
  readonly checkOk: boolean;
  readonly healthy: boolean;
  readonly active: boolean;
  readonly drained: boolean;
  readonly pinned: boolean;
  /** A sentence: "12 blocks behind geth-2, limit 5". */
  readonly reason: string;
  /** When `healthy` last changed; milliseconds since 1970. */
  readonly since: number;
  readonly probeMs: number | null;
  /** What is wrong with the node's `ws_url`, if anything is known to be. */
  readonly socketProblem: string | null;
}

/** One layer at one moment. */
export interface Snapshot {
  readonly layer: Layer;
  readonly status: 'ok' | 'degraded' | 'down';
  /** A sentence that says why the layer has this status. */
  readonly reason: string;
  readonly active: string | null;
  /** The active node is a backup. */
  readonly onBackup: boolean;
  /** 0 until a node has answered. */
  readonly chainHead: number;
  /** Empty when the layer is left out of the config. */
  readonly nodes: readonly NodeView[];
}

export type SwitchCause =
  'startup' | 'unhealthy' | 'recovered' | 'failback' | 'drain' | 'pin' | 'reload';

interface EventBase {
  /** Milliseconds since 1970. */
  readonly at: number;
  readonly layer: Layer;
  /** A whole sentence, with the node and the reason. */
  readonly message: string;
}

export type LayerEvent =
  | (EventBase & {
      readonly kind: 'health';
      readonly node: string;
      readonly healthy: boolean;
      /** The reason's tag. */
      readonly cause: string;
    })
  | (EventBase & {
      readonly kind: 'switch';
      readonly from: string | null;
      readonly to: string | null;
      readonly cause: SwitchCause;
    })
  | (EventBase & {
      readonly kind: 'operator';
      readonly node: string | null;
      readonly cause: 'drain' | 'undrain' | 'pin' | 'unpin';
    });
