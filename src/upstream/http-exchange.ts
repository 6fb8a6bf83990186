import type { Dispatcher } from 'undici';
import type { Borrower, Connection, Connections } from './connections.js';
import { describeError } from './describe-error.js';
import { headerValue } from './header-value.js';
import { isHopByHop } from './hop-by-hop.js';
import { JsonBalance } from './json-balance.js';
import type { Exchange, Failure, Receiver } from './upstream.js';

const CLOSED_CODES = new Set<unknown>(['UND_ERR_SOCKET', 'ECONNRESET', 'EPIPE']);
const ABORTED = new Error('aborted');

/**
 * One request on one borrowed connection. It is undici's handler, in the form with raw headers,
 * which spares a controller and a header object for each request.
 */
export class HttpExchange implements Exchange, Borrower, Dispatcher.DispatchHandler {
  sent = false;
  private connection: Connection | null = null;
  private holdsSlot = false;
  private abortRequest: ((error: Error) => void) | null = null;
  private resumeResponse: (() => void) | null = null;
  private balance: JsonBalance | null = null;
  private paused = false;
  private ended = false;

  constructor(
    private readonly connections: Connections,
    private readonly request: Dispatcher.DispatchOptions,
    readonly wantsFresh: boolean,
    private readonly receiver: Receiver,
    private readonly listener: { heard: number },
  ) {}

  get connecting(): boolean {
    return this.connection !== null && !this.sent;
  }

  start(connection: Connection): void {
    this.connection = connection;
    this.holdsSlot = true;
    connection.client.dispatch(this.request, this);
  }

  abort(): void {
    if (this.ended) return;
    this.ended = true;
    this.connections.leave(this);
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
    try {
      this.receiver.onEnd();
    } finally {
      this.release(true);
    }
  }

  onError(error: Error): void {
    if (this.ended) return;
    const closed = 'code' in error && CLOSED_CODES.has(error.code);
    const stale = closed && this.connection?.reused === true && this.resumeResponse === null;
    this.fail({ ...describeError(error), sent: this.sent, stale });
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
    if (this.holdsSlot) this.connections.freeSlot();
    this.holdsSlot = false;
  }

  private release(usable: boolean): void {
    if (this.connection !== null) this.connections.giveBack(this.connection, usable);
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
