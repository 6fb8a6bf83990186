import type { Dispatcher } from 'undici';
import { headerValue, isHopByHop } from '../http/headers.js';
import type { Connection, ConnectionPool, PendingRequest } from './connections.js';
import { OWN_CLAIM, type Accounts, type Claim } from './shares.js';
import type { Exchange, Failure, Receiver } from './upstream.js';

const CLOSED_CODES = new Set<unknown>(['UND_ERR_SOCKET', 'ECONNRESET', 'EPIPE']);
/**
 * A node that takes longer to close a new connection has worked on the request. In a burst, seconds can
 * pass until the node has accepted a connection and this process has seen its close.
 */
const AT_ONCE_MS = 10_000;
const ABORTED = new Error('aborted');

/**
 * One request on one borrowed connection. It is undici's handler, in the form with raw headers,
 * which spares a controller and a header object for each request.
 */
export class HttpExchange implements Exchange, PendingRequest, Dispatcher.DispatchHandler {
  sent = false;
  queued = true;
  private connection: Connection | null = null;
  /** Set while its connection counts against the limit. */
  private accounts: Accounts | null = null;
  private abortRequest: ((error: Error) => void) | null = null;
  private resumeResponse: (() => void) | null = null;
  private balance: JsonBalance | null = null;
  private connectedAt = Infinity;
  private paused = false;
  private ended = false;
  private isAborted = false;

  constructor(
    private readonly connections: ConnectionPool,
    private readonly request: Dispatcher.DispatchOptions,
    readonly wantsFresh: boolean,
    private readonly receiver: Receiver,
    private readonly listener: { heard: number },
  ) {}

  get connecting(): boolean {
    return this.connection !== null && !this.sent;
  }

  isTooLate(): boolean {
    return this.receiver.isTooLate?.() ?? false;
  }

  get claim(): Claim {
    return this.receiver.claim ?? OWN_CLAIM;
  }

  start(connection: Connection, accounts: Accounts): void {
    this.connection = connection;
    this.accounts = accounts;
    this.queued = false;
    this.receiver.onDequeue?.();
    connection.client.dispatch(this.request, this);
  }

  abort(): void {
    this.isAborted = true;
    if (this.ended) return;
    this.ended = true;
    this.connections.dequeue(this);
    this.abortRequest?.(ABORTED);
    this.release(false);
  }

  pause(): void {
    this.paused = true;
    // A slow reader must not keep the others waiting for a connection.
    this.freeSlot();
  }

  resume(): void {
    if (!this.paused || this.ended) return;
    this.paused = false;
    // undici has one parser state for all sockets, and the caller may be inside another's.
    queueMicrotask(() => {
      if (!this.paused && !this.ended) this.resumeResponse?.();
    });
  }

  onConnect(abort: (error: Error) => void): void {
    if (this.ended) return abort(ABORTED);
    this.abortRequest = abort;
    this.sent = true;
    if (this.connection?.reused === false) this.connectedAt = performance.now();
  }

  onHeaders(status: number, raw: Buffer[], resume: () => void): boolean {
    this.listener.heard++;
    if (status < 200 || this.ended) return true;
    this.resumeResponse = resume;
    const all = raw.map((part, i) =>
      i % 2 === 0 ? part.toString('latin1').toLowerCase() : part.toString('latin1'),
    );
    const connection = headerValue(all, 'connection');
    const headers: string[] = [];
    for (let i = 0; i < all.length; i += 2) {
      const name = all[i] ?? '';
      if (!isHopByHop(name, connection)) headers.push(name, all[i + 1] ?? '');
    }
    if (isUnframedJson(all)) this.balance = new JsonBalance();
    this.receiver.onHead(status, headers);
    return !this.paused;
  }

  onData(chunk: Buffer): boolean {
    this.listener.heard++;
    if (this.ended) return true;
    this.balance?.add(chunk);
    if (chunk.length > 0) this.receiver.onData(chunk);
    return !this.paused;
  }

  onComplete(): void {
    if (this.ended) return;
    if (this.balance?.isWhole === false) {
      return this.fail({ fault: 'node', reason: 'response cut short', sent: true, stale: false });
    }
    this.ended = true;
    if (this.connection !== null) this.connection.reused = true;
    this.release(true);
    this.connections.turn.add(() => {
      if (!this.isAborted) this.receiver.onEnd();
    });
  }

  onError(error: Error): void {
    if (this.ended) return;
    const closed = 'code' in error && CLOSED_CODES.has(error.code);
    const failure = describeError(error);
    const isUnanswered = this.resumeResponse === null && failure.fault === 'node';
    this.fail({
      ...failure,
      sent: this.sent,
      stale: isUnanswered && this.isConnectionsFault(closed),
    });
  }

  private isConnectionsFault(wasClosed: boolean): boolean {
    const { connection } = this;
    if (connection === null) return false;
    if (connection.reused) return wasClosed;
    return this.connections.onRefused(
      wasClosed && performance.now() - this.connectedAt < AT_ONCE_MS,
    );
  }

  private fail(failure: Failure): void {
    this.release(false);
    // undici reports some errors from inside `dispatch`, before the caller has the exchange.
    queueMicrotask(() => {
      if (this.ended) return;
      this.ended = true;
      this.receiver.onFailure(failure);
    });
  }

  private freeSlot(): void {
    if (this.accounts !== null) this.connections.freeSlot(this.accounts);
    this.accounts = null;
  }

  private release(usable: boolean): void {
    if (this.connection !== null) this.connections.release(this.connection, usable);
    this.connection = null;
    this.freeSlot();
  }
}

function isUnframedJson(headers: readonly string[]): boolean {
  return (
    headerValue(headers, 'content-length') === undefined &&
    headerValue(headers, 'transfer-encoding') === undefined &&
    headerValue(headers, 'content-encoding') === undefined &&
    (headerValue(headers, 'content-type') ?? '').includes('json')
  );
}

const QUOTE = 0x22;
const BACKSLASH = 0x5c;

/**
 * Tells whether a JSON text has ended. A body with neither a length nor chunking ends when the
 * connection does, so nothing else shows that it was cut.
 */
export class JsonBalance {
  private depth = 0;
  private inString = false;
  private escaped = false;

  get isWhole(): boolean {
    return this.depth <= 0 && !this.inString;
  }

  add(chunk: Buffer): void {
    for (const byte of chunk) {
      if (this.escaped) this.escaped = false;
      else if (byte === QUOTE) this.inString = !this.inString;
      else if (this.inString) this.escaped = byte === BACKSLASH;
      else if (byte === 0x7b || byte === 0x5b) this.depth++;
      else if (byte === 0x7d || byte === 0x5d) this.depth--;
    }
  }
}

const REASONS: Readonly<Record<string, string>> = {
  ECONNREFUSED: 'connection refused',
  ECONNRESET: 'connection reset',
  EPIPE: 'connection closed',
  UND_ERR_SOCKET: 'connection closed',
  ETIMEDOUT: 'connection timed out',
  UND_ERR_CONNECT_TIMEOUT: 'connection timed out',
  EHOSTUNREACH: 'host unreachable',
  ENETUNREACH: 'network unreachable',
  ENOTFOUND: 'host name not found',
  EAI_AGAIN: 'host name lookup failed',
  UND_ERR_RES_CONTENT_LENGTH_MISMATCH: 'response cut short',
  UND_ERR_HEADERS_OVERFLOW: 'response headers too large',
  ERR_SSL_WRONG_VERSION_NUMBER: 'TLS failed: the port does not speak TLS',
};

/** This process ran out of something, or made a request that cannot be sent. */
const OWN_FAULTS: Readonly<Record<string, string>> = {
  EMFILE: 'the proxy has too many open files',
  ENFILE: 'the system has too many open files',
  ENOBUFS: 'the system has no buffer space',
  ENOMEM: 'the system is out of memory',
  UND_ERR_INVALID_ARG: 'the request cannot be sent as it is',
  UND_ERR_DESTROYED: 'the node is no longer in use',
  UND_ERR_CLOSED: 'the node is no longer in use',
};

/** Whose fault a transport error is, and a few words for it. */
export function describeError(error: Error): Pick<Failure, 'fault' | 'reason'> {
  const code = 'code' in error && typeof error.code === 'string' ? error.code : '';
  const own = OWN_FAULTS[code];
  if (own !== undefined) return { fault: 'proxy', reason: own };
  const message = (error.message.split('\n')[0] ?? '').slice(0, 160) || code;
  const isTls = /CERT|SSL|TLS|SIGNATURE/.test(code);
  return { fault: 'node', reason: REASONS[code] ?? (isTls ? `TLS failed: ${message}` : message) };
}
