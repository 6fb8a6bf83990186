// Subscriptions that the chain feed does not serve, such as pending transactions. They are passed
// on to the active node. Clients that ask for a live kind (kinds.ts) with equal parameters share one
// subscription there, which resumes on the next node without backfill. If that node keeps refusing
// it, its clients' sockets are closed.
//
// Any other kind, such as `traceChain`, is one client's own and is made only once. If its node is
// lost before it is known to be complete, its client's socket is closed.

import type { RpcError } from '../../jsonrpc/messages.js';
import type { Timer } from '../../lib/clock.js';
import { activeNode, type Node } from '../../pool/pool.js';
import type { LayerDeps } from '../../proxy/deps.js';
import type { Source, Subscribed, Subscriber } from '../chain-streams.js';
import { randomId } from '../hex.js';
import type { NodeSubscriptions } from '../node-subscriptions.js';
import { kindOf, type Kind } from './kinds.js';

interface SubscribeCall {
  readonly method: string;
  readonly params: string;
}

/** One subscription on the node, and the clients that share it. */
interface Shared {
  readonly key: string;
  readonly kind: Kind;
  readonly call: SubscribeCall;
  /** The client that asked for it first. */
  readonly owner: symbol;
  readonly members: Map<Subscriber, (outcome: Subscribed) => void>;
  readonly stop: () => void;
  /** Some node has accepted it, so its members have their ids. */
  isEstablished: boolean;
  /** Set while the active node cannot resume it. */
  failure?: { readonly node: Node; readonly error: RpcError; readonly timer: Timer };
}

// All clients share one socket to the node. These keep it inside every node's limits.
const MAX_SHARED = 512;
const MAX_SHARED_PER_CLIENT = 128;
const MAX_PARAMS_SIZE = 128 * 1024;
/** How long a node may fail to resume a subscription before its clients are told. */
const RESUME_GRACE_MS = 10_000;

export class SharedSubscriptions {
  private readonly byKey = new Map<string, Shared>();

  constructor(
    private readonly deps: LayerDeps,
    private readonly nodeSubscriptions: NodeSubscriptions,
  ) {}

  /** The next active node gets the whole grace period to resume each subscription. */
  onRoute(): void {
    const active = activeNode(this.deps.pool);
    for (const subscription of this.byKey.values()) {
      if (subscription.failure?.node !== active) clearFailure(subscription);
    }
  }

  /** Resolves once the node has answered. Never rejects; after an abort nothing stays behind. */
  subscribe(
    { method, params, owner }: SubscribeCall & { owner: symbol },
    subscriber: Subscriber,
    signal: AbortSignal,
  ): Promise<Subscribed> {
    const kind = kindOf(method, params, this.deps.config().el.liveSubscriptions);
    const key = kind.isLive ? keyOf(method, params) : randomId();
    const known = this.byKey.get(key);
    const error = known ? known.failure?.error : this.limitError(params, owner);
    if (error || signal.aborted) return Promise.resolve({ error: error ?? CANCELLED });

    const subscription = known ?? this.open(key, kind, method, params, owner);
    return new Promise((resolve) => {
      const abort = (): void => {
        this.leave(subscription, subscriber);
        resolve({ error: CANCELLED });
      };
      const settle = (outcome: Subscribed): void => {
        signal.removeEventListener('abort', abort);
        resolve(outcome);
      };
      signal.addEventListener('abort', abort, { once: true });
      subscription.members.set(subscriber, settle);
      if (subscription.isEstablished) settle(this.sourceOf(subscription, subscriber));
    });
  }

  /** Goes on with a live subscription whose client has its id from another process. */
  adopt({ method, params }: SubscribeCall, owner: symbol, subscriber: Subscriber): Source {
    const key = keyOf(method, params);
    const kind = kindOf(method, params, ['*']);
    const subscription = this.byKey.get(key) ?? this.open(key, kind, method, params, owner);
    subscription.members.set(subscriber, () => {});
    this.establish(subscription);
    return this.sourceOf(subscription, subscriber);
  }

  /** The subscriptions that another process could go on with. */
  live(): SubscribeCall[] {
    return [...this.byKey.values()].flatMap(({ kind, call, isEstablished }) =>
      kind.isLive && isEstablished ? call : [],
    );
  }

  close(): void {
    for (const subscription of this.byKey.values()) this.remove(subscription);
  }

  private sourceOf(subscription: Shared, subscriber: Subscriber): Source {
    return {
      close: () => this.leave(subscription, subscriber),
      save: () => (subscription.kind.isLive ? { kind: 'node', ...subscription.call } : null),
    };
  }

  private establish(subscription: Shared): void {
    if (subscription.isEstablished) return;
    subscription.isEstablished = true;
    for (const [subscriber, settle] of subscription.members) {
      settle(this.sourceOf(subscription, subscriber));
    }
  }

  private limitError(params: string, owner: symbol): RpcError | undefined {
    const { route } = this.deps.pool;
    if (route.state === 'down')
      return { code: -32603, message: `no healthy node: ${route.reason}` };
    const owned = [...this.byKey.values()].filter(
      (subscription) => subscription.owner === owner,
    ).length;
    const kinds = 'different subscriptions other than newHeads and logs';
    let message: string;
    if (Buffer.byteLength(params) > MAX_PARAMS_SIZE) {
      message = `subscription parameters too large: over ${MAX_PARAMS_SIZE} bytes`;
    } else if (owned >= MAX_SHARED_PER_CLIENT) {
      message = `this socket already has ${MAX_SHARED_PER_CLIENT} ${kinds}`;
    } else if (this.byKey.size >= MAX_SHARED) {
      message = `the proxy already has ${MAX_SHARED} ${kinds}`;
    } else {
      return undefined;
    }
    this.deps.counters.refused('limit');
    return { code: -32005, message };
  }

  private open(key: string, kind: Kind, method: string, params: string, owner: symbol): Shared {
    const stop = this.nodeSubscriptions.open(method, params, {
      isRelayed: true,
      onOpen: () => {
        clearFailure(subscription);
        this.establish(subscription);
      },
      onResult: (result) => {
        // A copy: a small slice in a slow client's queue would hold on to a whole network read.
        const copy = Buffer.from(result);
        for (const subscriber of subscription.members.keys()) subscriber.push(copy);
        if (kind.isLast(result)) this.remove(subscription);
      },
      onLost: kind.isLive
        ? undefined
        : (node) =>
            this.end(
              subscription,
              node,
              `a subscription of this kind cannot be resumed, and ${node.name} no longer serves it`,
            ),
      onRefused: (error, node) => this.fail(subscription, error, node),
      onUnavailable: (problem, node) => {
        const message = `this subscription needs a working ws_url on ${node.name}: ${problem}`;
        this.fail(subscription, { code: -32603, message }, node);
      },
    });
    const subscription: Shared = {
      key,
      kind,
      call: { method, params },
      owner,
      members: new Map(),
      stop,
      isEstablished: false,
    };
    this.byKey.set(key, subscription);
    return subscription;
  }

  private fail(subscription: Shared, error: RpcError, node: Node): void {
    if (this.byKey.get(subscription.key) !== subscription) return;
    if (!subscription.isEstablished) {
      this.remove(subscription);
      for (const settle of subscription.members.values()) settle({ error });
      return;
    }
    if (subscription.failure) return;
    const reason = `cannot resume a subscription on ${node.name}: ${error.message}`;
    if (!subscription.kind.isLive) return this.end(subscription, node, reason);
    const timer = this.deps.clock.after(RESUME_GRACE_MS, () =>
      this.end(subscription, node, reason),
    );
    subscription.failure = { node, error, timer };
  }

  private end(subscription: Shared, node: Node, reason: string): void {
    if (this.byKey.get(subscription.key) !== subscription) return;
    this.remove(subscription);
    this.deps.counters.brokenStream('el', 'gap_unfillable');
    this.deps.log.warn(
      { layer: 'el', node: node.name, clients: subscription.members.size },
      reason,
    );
    for (const subscriber of subscription.members.keys()) subscriber.end(reason);
  }

  private leave(subscription: Shared, subscriber: Subscriber): void {
    subscription.members.delete(subscriber);
    if (subscription.members.size === 0) this.remove(subscription);
  }

  private remove(subscription: Shared): void {
    if (this.byKey.get(subscription.key) !== subscription) return;
    this.byKey.delete(subscription.key);
    clearFailure(subscription);
    subscription.stop();
  }
}

const CANCELLED: RpcError = { code: -32603, message: 'the subscribe call was cancelled' };

function clearFailure(subscription: Shared): void {
  subscription.failure?.timer.cancel();
  subscription.failure = undefined;
}

function keyOf(method: string, params: string): string {
  return `${method} ${withoutSpace(params)}`;
}

/** JSON.parse is not used, because it rounds two different large numbers to the same one. */
function withoutSpace(json: string): string {
  return json.replace(/("[^"\\]*(?:\\[^][^"\\]*)*")|\s+/g, '$1');
}
