import type { buildConnector } from 'undici';
import Client from 'undici/lib/dispatcher/client.js';
import { TurnQueue } from '../lib/turn-queue.js';
import { checkShare, FairQueue, Shares, type Accounts, type Claim, type Turn } from './shares.js';

export interface Connection {
  readonly client: Client;
  /** The present socket has carried a response before. */
  reused: boolean;
  /** When its last response ended. */
  usedAt: number;
  readonly madeAt: number;
}

export interface PendingRequest {
  readonly wantsFresh: boolean;
  readonly claim: Claim;
  /** Its deadline is so near that a connection would be wasted on it. */
  isTooLate(): boolean;
  /** It gives `accounts` back with `freeSlot`. */
  start(connection: Connection, accounts: Accounts): void;
}

export interface PoolOptions {
  readonly origin: string;
  /** Connections lent at one time; further requests wait their turn. */
  readonly limit: number;
  readonly idleMs: number;
  /** An older connection is not used again. */
  readonly maxAgeMs: number;
  readonly connect: buildConnector.connector;
  /** The node closed the connection that was used last, after it had been idle for `idleMs`. */
  readonly onDrop?: (idleMs: number) => void;
}

const MAX_IDLE = 1024;
/**
 * A node's own limit is believed from `min` connections on. The pool then uses a share of it, which
 * leaves room for probes and other clients. One closed connection may be chance, so each adds only a
 * few seconds to the time for which the limit holds.
 */
const LEARNED_LIMIT = { min: 4, share: 0.9, msEach: 5000, maxMs: 600_000 };

/**
 * Lends undici clients, each one connection, to one request at a time. Unlike undici's own pool it
 * knows whether a connection was reused, makes a new one on demand, and lets a waiting request leave.
 *
 * Besu closes each connection beyond its 80th without a word. The pool learns such a limit, and queues.
 */
export class ConnectionPool {
  /** For the ends of its responses. */
  readonly turn = new TurnQueue();
  private readonly all = new Set<Connection>();
  private readonly idle: Connection[] = [];
  private readonly waiting = new FairQueue<PendingRequest>();
  private readonly shares = new Shares();
  private lent = 0;
  private learned: { readonly limit: number; readonly until: number } | null = null;
  /** Since its last response, the node has failed even a few connections. */
  private isBroken = false;
  private lastUsed: Connection | null = null;
  private onEmpty: (() => void) | null = null;
  private closed: Promise<void> | null = null;
  private destroyed = false;

  constructor(private readonly options: PoolOptions) {}

  /** Requests that have a connection, or wait for one. */
  get inFlight(): number {
    return this.all.size - this.idle.length + this.waiting.size;
  }

  private get limit(): number {
    if (this.learned !== null && performance.now() > this.learned.until) this.learned = null;
    return this.learned?.limit ?? this.options.limit;
  }

  acquire(request: PendingRequest): void {
    if (this.turnOf(request) === 'go') this.lend(request);
    else this.waiting.add(request);
  }

  dequeue(request: PendingRequest): void {
    this.waiting.delete(request);
  }

  /**
   * A new connection, which is still lent, has failed before any response. True if that is taken for
   * the node's limit. When a node crashes, the last of its connections to fail take the limit back.
   */
  onRefused(wasClosedAtOnce: boolean): boolean {
    const others = this.lent - 1 + this.idle.filter(({ client }) => client.stats.connected).length;
    this.isBroken ||= others < LEARNED_LIMIT.min;
    if (this.isBroken) this.learned = null;
    if (this.isBroken || !wasClosedAtOnce) return false;
    const limit = Math.min(this.limit, Math.floor(others * LEARNED_LIMIT.share));
    const now = performance.now();
    const until = (this.learned?.until ?? now) + LEARNED_LIMIT.msEach;
    this.learned = { limit, until: Math.min(until, now + LEARNED_LIMIT.maxMs) };
    for (const spare of this.idle.splice(Math.max(limit - this.lent, 0))) this.discard(spare);
    return true;
  }

  /** Stops counting one lent connection against the limit. */
  freeSlot({ client, method }: Accounts): void {
    this.lent--;
    client.held--;
    method.held--;
    // Not from inside undici's callback: it checks a socket for stray bytes only once it is idle.
    if (this.waiting.size > 0) queueMicrotask(() => this.serveWaiting());
  }

  release(connection: Connection, usable: boolean): void {
    if (usable) {
      connection.usedAt = performance.now();
      this.lastUsed = connection;
      this.isBroken = false;
    }

    // The node counts idle connections too. `lent` still includes this one.
    const room = this.learned === null ? this.limit : this.learned.limit - this.lent + 1;
    const keep = this.closed === null && this.idle.length < Math.min(room, MAX_IDLE);
    if (usable && keep) this.idle.push(connection);
    else this.discard(connection);
  }

  /** Resolves once every request, waiting ones too, has finished. */
  close(): Promise<void> {
    this.closed ??= new Promise((resolve) => {
      this.onEmpty = resolve;
      for (const connection of this.idle.splice(0)) this.discard(connection);
      this.reportIfEmpty();
    });
    return this.closed;
  }

  destroy(): Promise<void> {
    this.destroyed = true;
    for (const { client } of this.all) void client.destroy();
    return this.close();
  }

  private serveWaiting(): void {
    const check = (request: PendingRequest): Turn => this.turnOf(request);
    for (let request = this.waiting.take(check); request; request = this.waiting.take(check)) {
      // When calls expire on a frozen node, those behind them in the queue are about to as well.
      if (!request.isTooLate()) this.lend(request);
    }
    this.reportIfEmpty();
  }

  private turnOf({ claim }: PendingRequest): Turn {
    return checkShare(this.shares.accountsOf(claim), claim.isUrgent, this.limit, this.lent);
  }

  private lend(request: PendingRequest): void {
    const accounts = this.shares.accountsOf(request.claim);
    this.lent++;
    accounts.client.held++;
    accounts.method.held++;
    const kept = this.idle.pop();
    const isYoung = kept !== undefined && performance.now() - kept.madeAt < this.options.maxAgeMs;
    if (isYoung && !request.wantsFresh) return request.start(kept, accounts);
    if (kept !== undefined) this.discard(kept);
    request.start(this.open(), accounts);
  }

  private open(): Connection {
    const { origin, idleMs, connect, onDrop } = this.options;
    // Deadlines are the caller's: undici's timers are coarse, and leave out the time in a queue.
    const client = new Client(origin, {
      headersTimeout: 0,
      bodyTimeout: 0,
      connect,
      keepAliveTimeout: idleMs,
      maxHeaderSize: 65_536,
    });
    const connection: Connection = { client, reused: false, usedAt: 0, madeAt: performance.now() };
    client.on('connect', () => (connection.reused = false));
    client.on('disconnect', (_origin, _targets, { code }) => {
      // A restart closes this one too. The close of any other shows only that it was spare.
      if (connection !== this.lastUsed) return;
      if (code === 'UND_ERR_SOCKET' || code === 'ECONNRESET')
        onDrop?.(performance.now() - connection.usedAt);
    });
    this.all.add(connection);
    if (this.destroyed) void client.destroy();
    return connection;
  }

  private discard(connection: Connection): void {
    this.all.delete(connection);
    // undici may be inside this client's parser, which must not be freed under it.
    queueMicrotask(() => void connection.client.destroy());
    this.reportIfEmpty();
  }

  private reportIfEmpty(): void {
    if (this.all.size === 0 && this.waiting.size === 0) this.onEmpty?.();
  }
}
