import type { Layer, NodeConfig } from '../config/config.js';
import type { Head, LayerEvent, Snapshot, SwitchCause } from '../health/snapshot.js';
import type { CountedAttempt } from '../lib/counters.js';
import type { Upstream } from '../upstream/upstream.js';

/** One object for as long as a node's name and connections stay the same: use it as a WeakMap key. */
export interface Node {
  readonly name: string;
  /** Replaced by a reload that changes only the tier, the interval or the like. */
  readonly config: NodeConfig;
  readonly upstream: Upstream;
  /** When the latest probe that has ended went out. */
  readonly probedAt: number;
}

/** How one request to one node went. Every attempt gives exactly one, whatever its origin. */
export interface AttemptResult extends CountedAttempt {
  readonly node: Node;
  /** The JSON-RPC method or the beacon route. A client chose it, so it must not become a label. */
  readonly method: string;
}

/** Where traffic goes now. A new object only when that changes. */
export type Route =
  /** `nodes` is the active node, then the healthy, undrained others in the order of choice. */
  | { readonly state: 'serving'; readonly active: Node; readonly nodes: readonly Node[] }
  /** Before the first verdict, and while the next node is prepared in an unplanned switch. */
  | { readonly state: 'waiting' }
  | { readonly state: 'down'; readonly reason: string };

/**
 * Readies a node that is about to become active. It bounds its own time and never rejects. In a
 * planned switch the old node serves meanwhile.
 */
export type Prepare = (node: Node, signal: AbortSignal, cause: SwitchCause) => Promise<void>;

/** A pool has one listener, which `app.ts` makes. Within one step it is called in this order. */
export interface PoolListener {
  /** A reload moved the layer to another chain: what was learnt about the old one is void. */
  onOtherChain(): void;
  /** After the route has changed. */
  onRoute(route: Route): void;
  /** After each probe that got a head that counts. */
  onHead(node: Node, head: Head, askedAt: number): void;
  onSnapshot(snapshot: Snapshot): void;
  onEvent(event: LayerEvent): void;
  readonly prepare: Prepare;
  /** A probe or live traffic lost its connection to the node, which may have restarted. */
  onConnectionLost(node: Node): void;
}

/** One layer's nodes, as the request path sees them. */
export interface Pool {
  readonly layer: Layer;
  readonly route: Route;
  readonly snapshot: Snapshot;
  /** Every configured node, in the order of `snapshot.nodes`. */
  readonly nodes: readonly Node[];
  /** Probes at once; such probes are merged, and come at most twice a second. */
  probeSoon(node: Node): void;
  /** Live traffic lost its connection to the node: tells the listener, and probes soon. */
  connectionLost(node: Node): void;
  /** Takes the attempts of a request that has ended, in the order of their ends. On the hot path. */
  record(attempts: readonly AttemptResult[]): void;
  /**
   * For a request that ran out of healthy nodes at `since`: a node that `mayTry` allows and whose
   * last check was good, or `wait` while one may still turn out so. It has the nodes probed,
   * unless the layer was down already when the request arrived.
   */
  findReserve(
    mayTry: (node: Node) => boolean,
    since: number,
    arrivedAt?: number,
  ): Node | 'wait' | null;
  /** What is wrong with the node's `ws_url`; null once it works. */
  noteSocket(node: Node, problem: string | null): void;
  /** Whether the node's `safe` or `finalized` block is older than one that clients have seen. */
  noteFinality(node: Node, isBehind: boolean): void;
  /** Whether the node has every fee recipient. Null if it gets them only when it takes over. */
  notePrepared(node: Node, isPrepared: boolean | null): void;
}

export type ControlResult =
  | { readonly ok: true; readonly message: string }
  | {
      readonly ok: false;
      readonly why: 'unknown_node' | 'last_node' | 'conflict';
      readonly message: string;
    };

/** What an operator may do to a layer. Each resolves once the switch it causes, if any, is made. */
export interface Controls {
  drain(name: string, force: boolean): Promise<ControlResult>;
  undrain(name: string): Promise<ControlResult>;
  pin(name: string): Promise<ControlResult>;
  unpin(): Promise<ControlResult>;
}

export function activeNode({ route }: Pool): Node | null {
  return route.state === 'serving' ? route.active : null;
}

/** A drained node can be healthy, and an active one, as a last resort, can be not. */
export function isHealthy(pool: Pool, node: Node): boolean {
  return pool.snapshot.nodes[pool.nodes.indexOf(node)]?.healthy ?? false;
}

/** Whether a beacon node is prepared to propose. */
export interface Readiness {
  /** Null for a node that is given the fee recipients only when it takes over. */
  readonly isPrepared: boolean | null;
  /** The validators whose fee recipient it has accepted. */
  readonly validators: number;
  readonly since: number | null;
  readonly problem: string | null;
}
