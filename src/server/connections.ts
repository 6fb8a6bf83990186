// Tracks the clients' connections. It limits their number, enforces their time limits, and keeps an
// upgrade behind the requests that were pipelined before it. One timer sweeps all connections,
// which costs less than a timer for each request.
import type { Server, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Config, Layer } from '../config/config.js';
import { CLIENT_IDLE_MS } from '../http/responses.js';
import type { Backlog, Reader } from '../lib/backlog.js';
import type { Counters } from '../lib/counters.js';
import type { Log } from '../lib/log.js';
import type { Client } from '../proxy/context.js';
import { maxSurplus } from './descriptors.js';
import { reject, rejectConnection } from './rejection.js';

const SWEEP_MS = 250;
/** A rejected client may finish sending: an earlier close is a reset that hides the error. */
const LINGER_MS = 2000;
const MAX_PIPELINED = 1024;

interface ConnectionDeps {
  readonly config: () => Config;
  readonly backlog: Backlog;
  readonly counters: Counters;
  readonly log: Log;
  readonly maxFiles?: number | undefined;
}

interface ClientConnection extends Reader {
  readonly socket: Socket;
  /** The response to the latest request; null before the first request, and while idle. */
  response: ServerResponse | null;
  /** Responses to pipelined requests that wait for their turn on the socket. */
  queued: ServerResponse[];
  layer: Layer;
  /** `idle` waits for a request to begin, and `headers` for its head to end. */
  phase: 'headers' | 'body' | 'rejected' | 'waiting' | 'sending' | 'idle';
  /** Time in this phase. It is counted in sweeps, so a stall of this process times no client out. */
  ms: number;
  bytesRead: number;
  /** Node's HTTP server passes the socket's `drain` on to the response through these. */
  drainListeners: (() => void)[];
}

export class ClientConnections {
  private readonly http = new Map<Socket, ClientConnection>();
  private readonly upgraded = new Set<Socket>();
  private readonly surplus = new Set<Socket>();
  private readonly clients = new WeakMap<Socket, Client>();
  private sweeper: NodeJS.Timeout | undefined;

  constructor(private readonly deps: ConnectionDeps) {}

  /** A connection from another process may be between two requests. */
  add(socket: Socket, phase: 'headers' | 'idle' = 'headers'): void {
    const { backlog, config, counters, log } = this.deps;
    const drainListeners = socket.listeners('drain') as (() => void)[];
    // A socket comes a second time after a declined upgrade, with new listeners.
    const known = this.http.get(socket);
    if (known !== undefined) return void (known.drainListeners = drainListeners);
    if (this.isFull()) {
      // Close the oldest surplus connection, or idle ones could keep an operator out.
      const [oldest] = this.surplus;
      if (oldest !== undefined && this.surplus.size >= maxSurplus(this.deps.maxFiles)) {
        // Its `close` comes only after all of a burst of connections has been accepted.
        this.surplus.delete(oldest);
        this.http.delete(oldest);
        oldest.destroy();
      }
      this.surplus.add(socket);
    }
    const connection: ClientConnection = {
      socket,
      response: null,
      queued: [],
      layer: 'el',
      phase,
      ms: 0,
      bytesRead: 0,
      drainListeners,
      // The response being sent may be of any size, so it counts only up to the limit. Responses
      // that are queued behind it count in full.
      queuedBytes: () =>
        connection.queued
          .filter(isQueued)
          .reduce(
            (sum, { writableLength }) => sum + writableLength,
            Math.min(socket.writableLength, config().limits.maxClientQueueSize),
          ),
      drop(reason) {
        counters.slowClient(connection.layer);
        log.warn({ layer: connection.layer }, `closed a connection: ${reason}`);
        socket.destroy();
      },
    };
    this.http.set(socket, connection);
    this.sweeper ??= setInterval(() => this.sweep(), SWEEP_MS).unref();
    socket.once('close', () => {
      this.http.delete(socket);
      this.upgraded.delete(socket);
      this.surplus.delete(socket);
      backlog.forget(connection);
      // Node closes only the response that has the socket. Closing the others cancels their work.
      for (const response of connection.queued.filter(isQueued)) response.destroy().emit('close');
    });
  }

  /** The connection as a client, for requests that no name is known for. */
  clientOf(socket: Socket): Client {
    let client = this.clients.get(socket);
    if (client === undefined) {
      client = { name: null, address: socket.remoteAddress ?? null };
      this.clients.set(socket, client);
    }
    return client;
  }

  /** Whether the connection was over `limits.max_connections` when it came, and still is. */
  isSurplus(socket: Socket): boolean {
    if (this.surplus.size === 0 || !this.surplus.has(socket)) return false;
    if (this.isFull()) return true;
    this.surplus.delete(socket);
    return false;
  }

  /** The response to the connection's latest request, unless that is over. */
  openResponse(socket: Socket): ServerResponse | null {
    const response = this.http.get(socket)?.response;
    // Node marks a response as destroyed once it has taken it off the socket.
    return response && !response.destroyed ? response : null;
  }

  /**
   * Calls `next` once every request so far has its response, unless the connection ends first.
   * Node keeps pipelined responses in order, but hands over an upgrade or a parse error at once.
   * What is written for those must wait, or the client would take it for an earlier response.
   */
  afterResponses(socket: Socket, next: () => void): void {
    const response = this.openResponse(socket);
    if (response === null) return next();

    // Node has taken its listeners off an upgraded socket, but the earlier responses need them.
    const drainListeners = this.http.get(socket)?.drainListeners ?? [];
    const onDrain = (): void => drainListeners.forEach((listener) => listener());
    const onGone = (): void => void socket.destroy();
    // With a `readable` listener, further bytes stay in the socket's bounded buffer.
    const hold = (): void => void socket.read(0);
    socket.on('drain', onDrain).on('readable', hold).on('end', onGone).on('error', onGone);
    // Node stops reading while responses back up, and after an upgrade it would not start again.
    socket._read(0);

    response.once('close', () => {
      if (!socket.writable) return;
      socket.off('drain', onDrain).off('readable', hold).off('end', onGone).off('error', onGone);
      next();
    });
  }

  addRequest(socket: Socket, response: ServerResponse, layer: Layer): void {
    const connection = this.http.get(socket);
    if (connection === undefined) return;
    if (response.socket === null) {
      connection.queued = [...connection.queued.filter(isQueued), response];
      if (connection.queued.length > MAX_PIPELINED) socket.destroy();
    }
    connection.response = response;
    connection.layer = layer;
    connection.phase = 'body';
    connection.ms = 0;
  }

  /** Ends the HTTP time limits. The WebSocket session checks that its client is alive. */
  upgrade(socket: Socket): void {
    if (this.http.delete(socket)) this.upgraded.add(socket);
  }

  /** Counts a WebSocket or an event stream that another process has admitted. */
  addMoved(socket: Socket): void {
    this.upgraded.add(socket);
    socket.once('close', () => this.upgraded.delete(socket));
  }

  get size(): number {
    return this.http.size + this.upgraded.size;
  }

  /** The connections that are between two requests, with no byte of either in this process. */
  idle(server: Server): Socket[] {
    // Only Node's parser knows whether a request has begun, and it tells by closing those where
    // none has. So their `destroy` takes note for a moment.
    const between = new Set<Socket>();
    const all = [...this.http.keys()];
    for (const socket of all) socket.destroy = () => (between.add(socket), socket);
    server.closeIdleConnections();
    for (const socket of all) Reflect.deleteProperty(socket, 'destroy');
    return all.filter(
      (socket) =>
        (between.has(socket) || socket.bytesRead === 0) &&
        this.openResponse(socket) === null &&
        socket.readableLength === 0,
    );
  }

  /** The responses that have not been written in full. */
  inFlight(): ServerResponse[] {
    return [...this.http.values()].flatMap(({ response }) =>
      response === null || response.writableFinished ? [] : [response],
    );
  }

  destroy(): void {
    clearInterval(this.sweeper);
    for (const socket of [...this.http.keys(), ...this.upgraded]) socket.destroy();
  }

  private isFull(): boolean {
    const count = this.http.size + this.upgraded.size - this.surplus.size;
    return count >= this.deps.config().limits.maxConnections;
  }

  private sweep(): void {
    if (this.http.size === 0) {
      clearInterval(this.sweeper);
      this.sweeper = undefined;
    }
    for (const connection of this.http.values()) {
      const phase = phaseOf(connection);
      connection.ms = phase === connection.phase ? connection.ms + SWEEP_MS : SWEEP_MS;
      connection.phase = phase;
      connection.bytesRead = connection.socket.bytesRead;
      if (phase === 'idle') connection.response = null;
      this.deps.backlog.check(connection);
      this.enforce(connection);
    }
  }

  private enforce({ socket, response, layer, phase, ms }: ClientConnection): void {
    const { headerTimeoutMs, bodyTimeoutMs } = this.deps.config().limits;
    const late = (what: string, limit: number, key: string): { status: 408; message: string } => {
      this.deps.counters.refused('limit');
      return { status: 408, message: `the ${what} did not arrive within ${limit} ms (${key})` };
    };
    if (phase === 'headers' && ms > headerTimeoutMs) {
      if (socket.writableEnded) socket.destroy();
      else
        rejectConnection(
          socket,
          layer,
          late('headers', headerTimeoutMs, 'limits.header_timeout_ms'),
        );
    } else if (phase === 'body' && ms > bodyTimeoutMs && response !== null) {
      response.shouldKeepAlive = false;
      reject(response, layer, late('body', bodyTimeoutMs, 'limits.body_timeout_ms'));
    } else if (phase === 'rejected' && ms > LINGER_MS) {
      socket.destroy();
    } else if ((phase === 'idle' || phase === 'sending') && ms > CLIENT_IDLE_MS + LINGER_MS) {
      socket.destroy();
    }
  }
}

function isQueued(response: ServerResponse): boolean {
  return response.socket === null && !response.writableFinished;
}

function phaseOf({
  socket,
  response,
  phase,
  bytesRead,
}: ClientConnection): ClientConnection['phase'] {
  if (response === null) {
    return phase === 'idle' && socket.bytesRead === bytesRead ? 'idle' : 'headers';
  }
  if (!response.req.complete) return response.headersSent ? 'rejected' : 'body';
  if (!response.writableEnded) return 'waiting';
  return response.writableFinished ? 'idle' : 'sending';
}
