import type { RpcError } from '../../jsonrpc/request.js';
import type { Timer } from '../../lib/clock.js';
import type { Node } from '../../pool/pool.js';
import type { LayerDeps } from '../../proxy/deps.js';
import type { Subscribed, Subscriber } from '../chain-streams.js';
import type { NodeSubscriptions } from '../node-subscriptions.js';

/** One subscription on the node, and the clients that share it. */
interface Relay {
  readonly key: string;
  /** The client that asked for it first. */
  readonly owner: symbol;
  readonly members: Map<Subscriber, (outcome: Subscribed) => void>;
  readonly stop: () => void;
  /** Some node has accepted it, so its members have their ids. */
  isEstablished: boolean;
  /** Set while the active node cannot resume it. */
  trouble?: { readonly node: Node; readonly error: RpcError; readonly timer: Timer };
}

// All clients share one socket to the node. These keep it inside every node's limits.
const MAX_RELAYS = 512;
const MAX_RELAYS_PER_CLIENT = 128;
const MAX_PARAMS_SIZE = 128 * 1024;
/** How long a node may fail to resume a subscription before its clients are told. */
const RESUME_GRACE_MS = 10_000;

/** Subscriptions that the chain feed does not serve: one on the node for equal parameters. */
export class Relays {
  private readonly relays = new Map<string, Relay>();
  private readonly unwatch: () => void;

  constructor(
    private readonly parts: LayerDeps,
    private readonly nodeSubscriptions: NodeSubscriptions,
  ) {
    this.unwatch = parts.pool.watch({
      onRoute: (route) => {
        const active = route.state === 'serving' ? route.active : null;
        for (const relay of this.relays.values()) if (relay.trouble?.node !== active) calm(relay);
      },
    });
  }

  /** Resolves with the node's verdict. Never rejects; after an abort nothing stays behind. */
  subscribe(
    { method, params, owner }: { method: string; params: string; owner: symbol },
    subscriber: Subscriber,
    signal: AbortSignal,
  ): Promise<Subscribed> {
    const key = `${method} ${withoutSpace(params)}`;
    const known = this.relays.get(key);
    const error = known ? known.trouble?.error : this.obstacle(params, owner);
    if (error || signal.aborted) return Promise.resolve({ error: error ?? CANCELLED });

    const relay = known ?? this.open(key, method, params, owner);
    return new Promise((resolve) => {
      const abort = (): void => {
        this.leave(relay, subscriber);
        resolve({ error: CANCELLED });
      };
      const settle = (outcome: Subscribed): void => {
        signal.removeEventListener('abort', abort);
        resolve(outcome);
      };
      signal.addEventListener('abort', abort, { once: true });
      relay.members.set(subscriber, settle);
      if (relay.isEstablished) settle({ close: () => this.leave(relay, subscriber) });
    });
  }

  close(): void {
    this.unwatch();
    for (const relay of this.relays.values()) this.remove(relay);
  }

  private obstacle(params: string, owner: symbol): RpcError | undefined {
    const { route } = this.parts.pool;
    if (route.state === 'down')
      return { code: -32603, message: `no healthy node: ${route.reason}` };
    const owned = [...this.relays.values()].filter((relay) => relay.owner === owner).length;
    const kinds = 'different subscriptions other than newHeads and logs';
    let message: string;
    if (Buffer.byteLength(params) > MAX_PARAMS_SIZE) {
      message = `subscription parameters too large: over ${MAX_PARAMS_SIZE} bytes`;
    } else if (owned >= MAX_RELAYS_PER_CLIENT) {
      message = `this socket already has ${MAX_RELAYS_PER_CLIENT} ${kinds}`;
    } else if (this.relays.size >= MAX_RELAYS) {
      message = `the proxy already has ${MAX_RELAYS} ${kinds}`;
    } else {
      return undefined;
    }
    this.parts.counters.refused('limit');
    return { code: -32005, message };
  }

  private open(key: string, method: string, params: string, owner: symbol): Relay {
    const stop = this.nodeSubscriptions.open(method, params, {
      isRelayed: true,
      onOpen: () => {
        calm(relay);
        if (relay.isEstablished) return;
        relay.isEstablished = true;
        for (const [subscriber, settle] of relay.members) {
          settle({ close: () => this.leave(relay, subscriber) });
        }
      },
      onResult: (result) => {
        // A copy: a small slice in a slow client's queue would hold on to a whole network read.
        const copy = Buffer.from(result);
        for (const subscriber of relay.members.keys()) subscriber.push(copy);
      },
      onRefused: (error, node) => this.fail(relay, error, node),
      onUnavailable: (problem, node) => {
        const message = `this subscription needs a working ws_url on ${node.name}: ${problem}`;
        this.fail(relay, { code: -32603, message }, node);
      },
    });
    const relay: Relay = { key, owner, members: new Map(), stop, isEstablished: false };
    this.relays.set(key, relay);
    return relay;
  }

  private fail(relay: Relay, error: RpcError, node: Node): void {
    if (this.relays.get(relay.key) !== relay) return;
    if (!relay.isEstablished) {
      this.remove(relay);
      for (const settle of relay.members.values()) settle({ error });
      return;
    }
    if (relay.trouble) return;
    const timer = this.parts.clock.after(RESUME_GRACE_MS, () => {
      this.remove(relay);
      this.parts.counters.brokenStream('el', 'gap_unfillable');
      const reason = `cannot resume a subscription on ${node.name}: ${error.message}`;
      this.parts.log.warn({ layer: 'el', node: node.name, clients: relay.members.size }, reason);
      for (const subscriber of relay.members.keys()) subscriber.end(reason);
    });
    relay.trouble = { node, error, timer };
  }

  private leave(relay: Relay, subscriber: Subscriber): void {
    relay.members.delete(subscriber);
    if (relay.members.size === 0) this.remove(relay);
  }

  private remove(relay: Relay): void {
    if (this.relays.get(relay.key) !== relay) return;
    this.relays.delete(relay.key);
    calm(relay);
    relay.stop();
  }
}

const CANCELLED: RpcError = { code: -32603, message: 'the subscribe call was cancelled' };

function calm(relay: Relay): void {
  relay.trouble?.timer.cancel();
  relay.trouble = undefined;
}

/** Not by way of JSON.parse, which would make two large numbers equal. */
function withoutSpace(json: string): string {
  return json.replace(/("[^"\\]*(?:\\[^][^"\\]*)*")|\s+/g, '$1');
}
