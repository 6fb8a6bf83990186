// A JSON-RPC message that may be too large for the node's HTTP port. geth takes 5 MiB there, and
// 32 MiB on its WebSocket, while Besu takes more over HTTP. So HTTP is tried first, and after a 413
// the message goes over a socket of its own, where it cannot break anything that others use.
//
// To the caller it is one exchange. If the socket does not take the message either, the response is
// the 413.

import type { HeaderList } from '../http/headers.js';
import type { Claim } from './shares.js';
import type {
  Exchange,
  Failure,
  NodeRequest,
  NodeSocket,
  Receiver,
  SocketListener,
} from './upstream.js';
import { TOO_BIG } from './websocket.js';

/** A 413 for less is about something else, such as the calls in a batch. This is nginx's limit. */
const LARGE_BYTES = 1024 * 1024;
const MAX_REFUSAL_BYTES = 65_536;
const JSON_HEADERS = ['content-type', 'application/json'];

/** Nothing on a socket would show that a message without ids has been dealt with. */
export function isLargeCall(request: NodeRequest): request is NodeRequest & { body: Buffer } {
  const { body } = request;
  return body !== null && body.length > LARGE_BYTES && body.includes('"id"');
}

export interface Transports {
  overHttp(receiver: Receiver): Exchange;
  openSocket(listener: SocketListener): NodeSocket;
  /** The exchange holds nothing any more. */
  onOver(): void;
}

export class LargeCall implements Exchange, Receiver {
  private readonly http: Exchange;
  private refusal: { readonly headers: HeaderList; body: Buffer } | null = null;
  private socket: NodeSocket | null = null;
  private isSentOnSocket = false;
  private isOver = false;

  constructor(
    private readonly message: Buffer,
    private readonly receiver: Receiver,
    private readonly transports: Transports,
  ) {
    this.http = transports.overHttp(this);
  }

  get sent(): boolean {
    return this.http.sent;
  }

  get connecting(): boolean {
    return this.http.connecting ?? false;
  }

  abort(): void {
    this.http.abort();
    this.end();
  }

  pause(): void {
    this.http.pause();
  }

  resume(): void {
    this.http.resume();
  }

  get claim(): Claim | undefined {
    return this.receiver.claim;
  }

  get queued(): boolean {
    return this.http.queued === true;
  }

  onDequeue(): void {
    this.receiver.onDequeue?.();
  }

  isTooLate(): boolean {
    return this.receiver.isTooLate?.() ?? false;
  }

  onHead(status: number, headers: HeaderList): void {
    if (status === 413) this.refusal = { headers, body: Buffer.alloc(0) };
    else this.receiver.onHead(status, headers);
  }

  onData(chunk: Buffer): void {
    const { refusal } = this;
    if (refusal === null) return this.receiver.onData(chunk);
    if (refusal.body.length < MAX_REFUSAL_BYTES)
      refusal.body = Buffer.concat([refusal.body, chunk]);
  }

  onEnd(): void {
    if (this.refusal !== null) return this.sendOnSocket(this.refusal);
    this.end();
    this.receiver.onEnd();
  }

  /** A node that refuses a body may well hang up before its response is whole. */
  onFailure(failure: Failure): void {
    if (this.refusal !== null && failure.fault === 'node') this.sendOnSocket(this.refusal);
    else this.fail(failure);
  }

  fail(failure: Failure): void {
    if (this.isOver) return;
    this.abort();
    this.receiver.onFailure(failure);
  }

  private sendOnSocket(refusal: { headers: HeaderList; body: Buffer }): void {
    this.socket = this.transports.openSocket({
      onOpen: () => {
        this.isSentOnSocket = true;
        this.socket?.send(this.message);
      },
      onMessage: (reply) => this.respond(200, JSON_HEADERS, reply),
      onClose: (reason) => {
        if (!this.isSentOnSocket || reason === TOO_BIG)
          this.respond(413, refusal.headers, refusal.body);
        else this.fail({ fault: 'node', sent: true, stale: false, reason });
      },
    });
  }

  /** The receiver may abort at each step. */
  private respond(status: number, headers: HeaderList, body: Buffer): void {
    const { receiver } = this;
    receiver.onHead(status, headers);
    if (!this.isOver && body.length > 0) receiver.onData(body);
    if (this.isOver) return;
    this.end();
    receiver.onEnd();
  }

  private end(): void {
    this.isOver = true;
    this.socket?.close();
    this.transports.onOver();
  }
}
