import { Client } from 'undici';

export interface Connection {
  readonly client: Client;
  /** The present socket has carried a response before. */
  reused: boolean;
}

export interface PendingRequest {
  readonly wantsFresh: boolean;
  start(connection: Connection): void;
}

export interface PoolOptions {
  readonly origin: string;
  /** Connections lent at one time; further borrowers wait their turn. */
  readonly limit: number;
  readonly idleMs: number;
  /** The node closed or reset a connection. */
  readonly onDrop?: () => void;
}

const CONNECT_TIMEOUT_MS = 10_000;
const MAX_IDLE = 1024;

/**
 * Lends undici clients, each one connection, to one request at a time. Unlike undici's own pool it
 * knows whether a connection was reused, makes a new one on demand, and lets a waiter leave.
 */
export class ConnectionPool {
  private readonly all = new Set<Connection>();
  private readonly idle: Connection[] = [];
  private readonly waiting = new Set<PendingRequest>();
  private lent = 0;
  private onEmpty: (() => void) | null = null;
  private closed: Promise<void> | null = null;
  private destroyed = false;

  constructor(private readonly options: PoolOptions) {}

  acquire(borrower: PendingRequest): void {
    if (this.lent < this.options.limit && this.waiting.size === 0) this.lend(borrower);
    else this.waiting.add(borrower);
  }

  dequeue(borrower: PendingRequest): void {
    this.waiting.delete(borrower);
  }

  /** Stops counting one lent connection against the limit. */
  freeSlot(): void {
    this.lent--;
    // Not from inside undici's callback: it checks a socket for stray bytes only once it is idle.
    if (this.waiting.size > 0) queueMicrotask(() => this.serveWaiting());
  }

  release(connection: Connection, usable: boolean): void {
    const keep = this.closed === null && this.idle.length < Math.min(this.options.limit, MAX_IDLE);
    if (usable && keep) this.idle.push(connection);
    else this.discard(connection);
  }

  /** Resolves once every borrower, waiting ones too, has finished. */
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
    for (const borrower of this.waiting) {
      if (this.lent >= this.options.limit) return;
      this.waiting.delete(borrower);
      this.lend(borrower);
    }
    this.reportIfEmpty();
  }

  private lend(borrower: PendingRequest): void {
    this.lent++;
    const kept = this.idle.pop();
    if (kept !== undefined && !borrower.wantsFresh) return borrower.start(kept);
    if (kept !== undefined) this.discard(kept);
    borrower.start(this.open());
  }

  private open(): Connection {
    const { origin, idleMs, onDrop } = this.options;
    // Deadlines are the caller's: undici's timers are coarse, and leave out the time in a queue.
    const client = new Client(origin, {
      headersTimeout: 0,
      bodyTimeout: 0,
      connectTimeout: CONNECT_TIMEOUT_MS,
      keepAliveTimeout: idleMs,
      maxHeaderSize: 65_536,
    });
    const connection: Connection = { client, reused: false };
    client.on('connect', () => (connection.reused = false));
    client.on('disconnect', (_origin, _targets, { code }) => {
      if (code === 'UND_ERR_SOCKET' || code === 'ECONNRESET') onDrop?.();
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
