import type { Timer } from '../../lib/clock.js';
import { activeNode, type Node, type Pool } from '../../pool/pool.js';
import type { LayerDeps } from '../../proxy/deps.js';
import type { NodeSubscriptions, SubscriptionListener } from '../node-subscriptions.js';
import { NodeLink, type Wanted } from './link.js';

interface Subscription extends Wanted {
  readonly listener: SubscriptionListener;
}

/** A run of failures of one node's socket. */
interface Outage {
  readonly since: number;
  /** The node has answered a probe meanwhile, so it did not simply die. */
  isNodeAlive: boolean;
  /** Set once the socket has failed again after that. */
  problem?: string;
}

const FIRST_RETRY_MS = 50;
const LAST_RETRY_MS = 5000;
/** A socket that lasted this long starts the back-off afresh. */
const STABLE_MS = 5000;

/** Keeps subscriptions open on the active node, through lost sockets and switches. */
export class ActiveNodeSubscriptions implements NodeSubscriptions {
  private readonly subscriptions = new Set<Subscription>();
  private readonly problems: SocketProblems;
  private readonly unwatch: () => void;
  /** The active node, while there are subscriptions. */
  private node: Node | null = null;
  private link: NodeLink<Subscription> | null = null;
  private openedAt: number | null = null;
  private outage: Outage | null = null;
  private failures = 0;
  private isReconnection = false;
  private retry: Timer | undefined;
  private notice: Timer | undefined;
  private isClosed = false;

  constructor(private readonly parts: LayerDeps) {
    this.problems = new SocketProblems(parts.pool);
    this.unwatch = parts.pool.watch({
      onRoute: () => this.follow(),
      onHead: (node, _head, askedAt) => {
        const { outage } = this;
        if (outage && node === this.node && askedAt >= outage.since) outage.isNodeAlive = true;
      },
    });
  }

  open(method: string, params: string, listener: SubscriptionListener): () => void {
    if (this.isClosed) return () => undefined;
    const subscription = { method, params, listener };
    this.subscriptions.add(subscription);
    this.link?.add(subscription);
    this.follow();
    this.tellUnavailable();
    return () => {
      if (!this.subscriptions.delete(subscription)) return;
      this.link?.remove(subscription);
      this.follow();
    };
  }

  reportMute(node: Node): void {
    if (node !== this.node || this.openedAt === null) return;
    this.problems.failed(node, 'deliver', 'the socket is open but silent while blocks pass');
    this.reconnect(node);
  }

  close(): void {
    this.isClosed = true;
    this.unwatch();
    this.subscriptions.clear();
    this.follow();
  }

  private follow(): void {
    const node = this.subscriptions.size > 0 ? activeNode(this.parts.pool) : null;
    if (this.subscriptions.size === 0) this.isReconnection = false;
    if (node === this.node) return;
    // The socket of a node that died is not a broken `ws_url`, and nothing would clear the note.
    if (this.node && this.outage?.problem === undefined) this.problems.passed(this.node, 'connect');
    this.disconnect();
    this.notice?.cancel();
    this.node = node;
    this.outage = null;
    this.failures = 0;
    if (node) this.connect(node);
  }

  private connect(node: Node): void {
    const { clock, counters } = this.parts;
    const { isReconnection } = this;
    this.isReconnection = true;
    const link = new NodeLink<Subscription>(this.parts, node, {
      onOpen: () => {
        this.openedAt = clock.now();
        counters.nodeSocket(node.name);
        if (isReconnection) counters.reconnection('success');
      },
      onAccepted: ({ listener }) => {
        this.outage = null;
        this.problems.passed(node, listener.isRelayed ? 'connect' : 'subscribe');
        listener.onOpen(node);
      },
      onRefused: ({ listener }, error) => {
        this.outage = null;
        if (listener.isRelayed) this.problems.passed(node, 'connect');
        else this.problems.failed(node, 'subscribe', `cannot subscribe: ${error.message}`);
        listener.onRefused(error, node);
      },
      onResult: ({ listener }, result) => {
        if (!listener.isRelayed) this.problems.passed(node, 'deliver');
        listener.onResult(result, node);
      },
      onLost: (reason) => {
        if (isReconnection && this.openedAt === null) counters.reconnection('failed');
        this.lost(node, reason);
      },
    });
    if (link.canOpen) {
      this.link = link;
      for (const subscription of this.subscriptions) link.add(subscription);
    } else {
      this.outage = { since: clock.now(), isNodeAlive: true, problem: 'none is configured' };
      this.tellUnavailable();
    }
  }

  private lost(node: Node, reason: string): void {
    const { clock, log, pool } = this.parts;
    log.debug({ layer: 'el', node: node.name, reason }, 'lost the socket to a node');
    const isFirst = this.outage === null;
    this.outage ??= { since: clock.now(), isNodeAlive: false };
    if (this.outage.isNodeAlive) this.outage.problem = reason;
    this.reconnect(node);
    this.tellUnavailable();
    this.problems.failed(node, 'connect', reason);
    if (isFirst) pool.probeSoon(node);
  }

  private reconnect(node: Node): void {
    const { clock } = this.parts;
    if (this.openedAt !== null && clock.now() - this.openedAt >= STABLE_MS) this.failures = 0;
    this.disconnect();
    const wait = Math.min(FIRST_RETRY_MS * 2 ** this.failures++, LAST_RETRY_MS);
    this.retry = clock.after(wait, () => this.connect(node));
  }

  private disconnect(): void {
    this.retry?.cancel();
    this.link?.close();
    this.link = null;
    if (this.openedAt !== null) this.parts.counters.nodeSocket(null);
    this.openedAt = null;
  }

  /** On a timer, so that no listener is called from inside `open`. */
  private tellUnavailable(): void {
    const { node, outage } = this;
    const problem = outage?.problem;
    if (!node || problem === undefined) return;
    this.notice?.cancel();
    this.notice = this.parts.clock.after(0, () => {
      if (this.outage !== outage) return;
      for (const { listener } of [...this.subscriptions]) listener.onUnavailable?.(problem, node);
    });
  }
}

/** How far a socket got. Each stage that is reached disproves problems up to that stage. */
const STAGES = ['connect', 'subscribe', 'deliver'] as const;
type Stage = (typeof STAGES)[number];

/** Keeps `/status` true about each node's `ws_url`. */
export class SocketProblems {
  private readonly noted = new WeakMap<Node, { stage: Stage; problem: string }>();

  constructor(private readonly pool: Pool) {}

  failed(node: Node, stage: Stage, problem: string): void {
    const isNews = this.noted.get(node)?.problem !== problem;
    this.noted.set(node, { stage, problem });
    if (isNews) this.pool.noteSocket(node, problem);
  }

  /** A mute socket that reopens, for one, is still mute until it delivers. */
  passed(node: Node, stage: Stage): void {
    const noted = this.noted.get(node);
    if (!noted || STAGES.indexOf(noted.stage) > STAGES.indexOf(stage)) return;
    this.noted.delete(node);
    this.pool.noteSocket(node, null);
  }
}
