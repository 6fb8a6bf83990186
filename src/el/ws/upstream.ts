// The proxy's own subscriptions, on one WebSocket to the active node. The socket exists only while
// there are subscriptions. After a lost connection or a switch, the stream keeper opens a new one,
// and every subscription that can resume is made again on it.
//
// A socket also fails when its node dies, so the `ws_url` counts as broken only once it has failed
// again after the node has answered a probe.

import type { Timer } from '../../lib/clock.js';
import { activeNode, type Node } from '../../pool/pool.js';
import type { LayerDeps } from '../../proxy/deps.js';
import { StreamKeeper, type Stream } from '../../proxy/stream-keeper.js';
import type { NodeSubscriptions, SubscriptionListener } from '../node-subscriptions.js';
import { NodeLink, type SubscriptionRequest } from './link.js';

interface Subscription extends SubscriptionRequest {
  readonly listener: SubscriptionListener;
  wasAccepted?: boolean;
}

/** A streak of failures of one node's socket. */
interface Outage {
  readonly since: number;
  /** The node has answered since then, so the fault is in its `ws_url`. */
  isNodeAlive: boolean;
  /** Set once the socket has failed on a node that is alive. */
  problem?: string;
}

interface OpenLink extends Stream {
  readonly link: NodeLink<Subscription>;
}

const RECONNECT = { firstMs: 50, maxMs: 5000 };

export class ActiveNodeSubscriptions implements NodeSubscriptions {
  private readonly subscriptions = new Set<Subscription>();
  private readonly problems: SocketProblems;
  private readonly keeper: StreamKeeper<OpenLink>;
  /** The active node, while there are subscriptions. */
  private node: Node | null = null;
  private isOpen = false;
  private outage: Outage | null = null;
  private isReconnection = false;
  private notice: Timer | undefined;
  private isClosed = false;

  constructor(private readonly deps: LayerDeps) {
    this.problems = new SocketProblems(deps);
    this.keeper = new StreamKeeper(deps, {
      backoff: RECONNECT,
      node: () => this.node,
      open: (node) => this.connect(node),
    });
  }

  onRoute(): void {
    this.follow();
  }

  /** A probe that began at `askedAt` has been answered. */
  onHead(node: Node, askedAt: number): void {
    const { outage } = this;
    if (outage && node === this.node && askedAt >= outage.since) outage.isNodeAlive = true;
  }

  open(method: string, params: string, listener: SubscriptionListener): () => void {
    if (this.isClosed) return () => undefined;
    const subscription = { method, params, listener };
    this.subscriptions.add(subscription);
    this.keeper.held?.stream.link.add(subscription);
    this.follow();
    this.tellUnavailable();
    return () => {
      if (!this.subscriptions.delete(subscription)) return;
      this.keeper.held?.stream.link.remove(subscription);
      this.follow();
    };
  }

  reportMute(node: Node): void {
    if (node !== this.node || !this.isOpen) return;
    this.problems.failed(node, 'deliver', 'the socket is open but silent while blocks pass');
    this.keeper.ended({ isLoss: false });
  }

  close(): void {
    this.isClosed = true;
    this.subscriptions.clear();
    this.follow();
  }

  private follow(): void {
    const node = this.subscriptions.size > 0 ? activeNode(this.deps.pool) : null;
    if (this.subscriptions.size === 0) this.isReconnection = false;
    if (node === this.node) return;
    // If the socket failed only because its node died, nothing else would clear the note.
    if (this.node && this.outage?.problem === undefined) this.problems.withdraw(this.node);
    this.notice?.cancel();
    this.node = node;
    this.outage = null;
    this.keeper.restart();
  }

  private connect(node: Node): OpenLink | null {
    const { clock, counters } = this.deps;
    const { isReconnection } = this;
    this.isReconnection = true;
    const link = new NodeLink<Subscription>(this.deps, node, {
      onOpen: () => {
        this.isOpen = true;
        counters.nodeSocket(node.name);
        if (isReconnection) counters.reconnection('success');
      },
      onAccepted: (subscription) => {
        const { listener } = subscription;
        subscription.wasAccepted = true;
        this.endOutage();
        this.problems.passed(node, listener.isRelayed ? 'connect' : 'subscribe');
        listener.onOpen(node);
      },
      onRefused: ({ listener }, error) => {
        this.endOutage();
        if (listener.isRelayed) this.problems.passed(node, 'connect');
        else this.problems.failed(node, 'subscribe', `cannot subscribe: ${error.message}`);
        listener.onRefused(error, node);
      },
      onResult: ({ listener }, result) => {
        if (!listener.isRelayed) this.problems.passed(node, 'deliver');
        listener.onResult(result, node);
      },
      onLost: (reason, retryAfterMs) => {
        if (isReconnection && !this.isOpen) counters.reconnection('failed');
        this.lost(node, reason, retryAfterMs);
      },
    });
    if (!link.canOpen) {
      this.outage = { since: clock.now(), isNodeAlive: true, problem: 'none is configured' };
      this.tellUnavailable();
      return null;
    }
    for (const subscription of this.subscriptions) link.add(subscription);
    const close = (): void => {
      link.close();
      this.dropUnresumable(node);
      if (this.isOpen) counters.nodeSocket(null);
      this.isOpen = false;
    };
    return { link, close };
  }

  private dropUnresumable(node: Node): void {
    for (const subscription of this.subscriptions) {
      const { onLost } = subscription.listener;
      if (!onLost || !subscription.wasAccepted) continue;
      this.subscriptions.delete(subscription);
      // On a timer, because the keeper is in the middle of replacing its stream.
      this.deps.clock.after(0, () => {
        onLost(node);
        this.follow();
      });
    }
  }

  private lost(node: Node, reason: string, retryAfterMs: number | null): void {
    const { clock, log } = this.deps;
    log.debug({ layer: 'el', node: node.name, reason }, 'lost the socket to a node');
    const outage = (this.outage ??= { since: clock.now(), isNodeAlive: false });
    // The next try may be a minute away, and clients must not wait that long for their error.
    if (retryAfterMs) outage.isNodeAlive = true;
    if (outage.isNodeAlive) outage.problem = reason;
    this.keeper.ended({ isLoss: true, retryAfterMs });
    this.tellUnavailable();
    if (outage.isNodeAlive) this.problems.failed(node, 'connect', reason);
    else this.problems.note(node, 'connect', reason);
  }

  private endOutage(): void {
    this.outage = null;
    this.keeper.works();
  }

  /** On a timer, so that no listener is called from inside `open`. */
  private tellUnavailable(): void {
    const { node, outage } = this;
    const problem = outage?.problem;
    if (!node || problem === undefined) return;
    this.notice?.cancel();
    this.notice = this.deps.clock.after(0, () => {
      if (this.outage !== outage) return;
      for (const { listener } of [...this.subscriptions]) listener.onUnavailable?.(problem, node);
    });
  }
}

/** How far a socket got. */
const STAGES = ['connect', 'subscribe', 'deliver'] as const;
type Stage = (typeof STAGES)[number];

/** A `ws_url` that breaks again and again is logged at most this often. */
const WARNING_EVERY_MS = 60_000;

/** Reports each node's broken `ws_url` in `/status`, and logs when it breaks and when it works. */
class SocketProblems {
  private readonly noted = new WeakMap<Node, { stage: Stage; problem: string }>();
  /** The last warning about each node. `stage` is null once its socket has worked again. */
  private readonly warned = new WeakMap<Node, { at: number; stage: Stage | null }>();

  constructor(private readonly deps: Pick<LayerDeps, 'clock' | 'log' | 'pool'>) {}

  /** For a failure that may be the whole node's, which the pool logs by itself. */
  note(node: Node, stage: Stage, problem: string): void {
    const isNew = this.noted.get(node)?.problem !== problem;
    this.noted.set(node, { stage, problem });
    if (isNew) this.deps.pool.noteSocket(node, problem);
  }

  /** For a failure on a node that is otherwise alive. */
  failed(node: Node, stage: Stage, problem: string): void {
    const { clock, log } = this.deps;
    this.note(node, stage, problem);
    const last = this.warned.get(node);
    if (last && (last.stage !== null || clock.now() - last.at < WARNING_EVERY_MS)) return;
    this.warned.set(node, { at: clock.now(), stage });
    log.warn({ layer: 'el', node: node.name }, `the ws_url of ${node.name} is broken: ${problem}`);
  }

  passed(node: Node, stage: Stage): void {
    this.clear(node, stage);
    const last = this.warned.get(node);
    if (!last?.stage || !disproves(stage, last.stage) || this.noted.has(node)) return;
    last.stage = null;
    this.deps.log.info({ layer: 'el', node: node.name }, `the ws_url of ${node.name} works again`);
  }

  /** Takes back the note of a failure to connect, without a claim that the socket works. */
  withdraw(node: Node): void {
    this.clear(node, 'connect');
  }

  private clear(node: Node, stage: Stage): void {
    const noted = this.noted.get(node);
    if (!noted || !disproves(stage, noted.stage)) return;
    this.noted.delete(node);
    this.deps.pool.noteSocket(node, null);
  }
}

/** For example, a silent socket that reopens is still taken to be silent until it delivers. */
function disproves(reached: Stage, failed: Stage): boolean {
  return STAGES.indexOf(reached) >= STAGES.indexOf(failed);
}
