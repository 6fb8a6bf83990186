// The clients' port. It sets up Node's HTTP server, with TLS if the config has a certificate, passes
// requests to `requests.ts`, accepts WebSocket upgrades, takes in the connections of a process that
// this one replaces, and on shutdown waits for the requests in flight.
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { setTimeout as delay } from 'node:timers/promises';
import { createSecureContext, TLSSocket, type SecureContext } from 'node:tls';
import { WebSocketServer, type WebSocket } from 'ws';
import type { ElLayer } from '../el/layer.js';
import { unreadOf, type SessionState } from '../el/ws/move.js';
import type { Backlog } from '../lib/backlog.js';
import type { Log } from '../lib/log.js';
import type { Client } from '../proxy/context.js';
import { ClientConnections } from './connections.js';
import type { MovedResponse } from './handover/moved-response.js';
import {
  isRejection,
  reject,
  rejectConnection,
  rejectionReason,
  type Rejection,
} from './rejection.js';
import { Requests, targetOf, type RequestDeps } from './requests.js';

interface ServerDeps extends Omit<RequestDeps, 'connections' | 'el'> {
  readonly el: Pick<ElLayer, 'serve' | 'accept'>;
  readonly backlog: Backlog;
  readonly log: Log;
  /** The process's limit on open files. */
  readonly maxFiles?: number | undefined;
}

/** A client's WebSocket, with the request that opened it. */
export interface OpenSocket {
  readonly request: IncomingMessage;
  readonly session: ReturnType<ElLayer['accept']>;
}

const DRAIN_POLL_MS = 20;
/** A validator client names its keys in the query, a hundred characters each. */
const MAX_HEADER_BYTES = 262_144;

/** The main port. */
export class ProxyServer {
  readonly http: Server;
  readonly sockets = new Set<OpenSocket>();
  /** While this is false, responses carry `Connection: close`. */
  keepsAlive = true;
  private readonly connections: ClientConnections;
  private readonly requests: Requests;
  private readonly upgrades = new WebSocketServer({
    noServer: true,
    clientTracking: false,
    perMessageDeflate: false,
  });
  /** Node's own listener, which reads HTTP from a connection. */
  private readonly readHttp: (socket: Duplex) => void;
  private tls: SecureContext | null = null;
  private closing = false;

  constructor(private readonly deps: ServerDeps) {
    this.connections = new ClientConnections(deps);
    this.requests = new Requests({ ...deps, connections: this.connections });
    // Node's own time limits are off: ClientConnections enforces them without a timer per request.
    this.http = createServer({
      keepAliveTimeout: 0,
      headersTimeout: 0,
      requestTimeout: 0,
      maxHeaderSize: MAX_HEADER_BYTES,
      requireHostHeader: false,
      keepAlive: true,
      keepAliveInitialDelay: 60_000,
    });
    [this.readHttp] = this.http.listeners('connection') as [(socket: Duplex) => void];
    this.reload();
    this.http
      .off('connection', this.readHttp)
      .on('connection', (socket) => this.serve(this.secure(socket)))
      .on('request', (request, response) => this.handle(request, response, false))
      .on('checkContinue', (request, response) => this.handle(request, response, true))
      .on('upgrade', (request, socket, head) =>
        this.connections.afterResponses(request.socket, () => this.upgrade(request, socket, head)),
      )
      .on('clientError', (error, socket) => this.malformed(error, socket as Socket));
  }

  /** Applies the config in force. Connections that are open keep the certificate that they saw. */
  reload(): void {
    const { tlsCert: cert, tlsKey: key } = this.deps.config().server;
    this.tls = cert === null || key === null ? null : createSecureContext({ cert, key });
    this.requests.endRevoked();
  }

  /** Each connection closes after its next response, which may be to a request in flight. */
  endKeepAlive(): void {
    this.keepsAlive = false;
    for (const response of this.connections.inFlight()) {
      if (!response.headersSent) response.shouldKeepAlive = false;
    }
  }

  /**
   * Resolves when no request is in flight. The port stays open until those that are now have
   * finished, so that a balancer can see `/ready` fail; what comes meanwhile is served too.
   */
  async close(othersClosed: Promise<void>): Promise<void> {
    this.closing = true;
    this.endKeepAlive();
    const first = new Set(this.connections.inFlight());
    await othersClosed;
    while (this.connections.inFlight().some((one) => first.has(one))) await delay(DRAIN_POLL_MS);
    this.http.close();
    while (this.connections.inFlight().length > 0) await delay(DRAIN_POLL_MS);
  }

  destroy(): void {
    this.http.close();
    this.connections.destroy();
  }

  get connectionCount(): number {
    return this.connections.size;
  }

  idleConnections(): Socket[] {
    return this.connections.idle(this.http);
  }

  /** If the restart has turned TLS on, the connection gets no more plain requests through. */
  adoptIdle(socket: Socket): void {
    this.serve(this.secure(socket), 'idle');
  }

  /** A socket that the config refuses is closed as after a reload. */
  adoptSocket(request: IncomingMessage, state: SessionState): void {
    const { socket } = request;
    const judged = this.requests.judge(request);
    this.connections.addMoved(socket);
    // ws can only be given a connection by a handshake, and the client has had its answer to that.
    socket.write = () => true;
    this.handshake(request, socket, unreadOf(state), (ws) => {
      Reflect.deleteProperty(socket, 'write');
      if (!isRejection(judged)) return this.accept(request, ws, judged, state);
      const stranger = this.connections.clientOf(socket);
      this.deps.el.accept(ws, socket, stranger).revoke(this.turnAway(judged));
    });
  }

  /** False if the config refuses the stream, which is then ended. */
  adoptStream(response: MovedResponse): boolean {
    const { req: request } = response;
    const client = this.requests.judge(request);
    this.connections.addMoved(request.socket);
    if (isRejection(client)) response.end(`: stream ended: ${this.turnAway(client)}\n\n`);
    else this.requests.watch(request, client, request.socket, () => response.destroy());
    return !isRejection(client);
  }

  private turnAway(rejection: Rejection): string {
    this.deps.counters.refused(rejectionReason(rejection));
    return `the proxy was restarted: ${rejection.message}`;
  }

  /**
   * Node's HTTPS server shows a connection only after its handshake. Wrapped here, it counts against
   * `max_connections` and `header_timeout_ms` from the start.
   */
  private secure(socket: Socket): Socket {
    if (this.tls === null) return socket;
    const options = { isServer: true, secureContext: this.tls, ALPNProtocols: ['http/1.1'] };
    return new TLSSocket(socket, options);
  }

  private serve(socket: Socket, phase?: 'idle'): void {
    this.readHttp.call(this.http, socket);
    this.connections.add(socket, phase);
  }

  private handle(
    request: IncomingMessage,
    response: ServerResponse,
    awaitsContinue: boolean,
  ): void {
    if (!this.keepsAlive) response.shouldKeepAlive = false;
    this.requests.handle(request, response, awaitsContinue);
  }

  private upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void {
    if (request.headers.upgrade?.toLowerCase() !== 'websocket') {
      return this.declineUpgrade(request, socket, head);
    }
    const client = this.admitUpgrade(request);
    if (isRejection(client)) {
      this.requests.report(request, 'el', client);
      return this.reject(socket, client);
    }
    this.connections.upgrade(request.socket);
    this.handshake(request, socket, head, (ws) => this.accept(request, ws, client));
  }

  private handshake(
    request: IncomingMessage,
    socket: Duplex,
    head: Buffer,
    onOpen: (ws: WebSocket) => void,
  ): void {
    this.upgrades.options.maxPayload = this.deps.config().global.maxBodySize;
    this.upgrades.handleUpgrade(request, socket, head, onOpen);
  }

  private accept(
    request: IncomingMessage,
    ws: WebSocket,
    client: Client,
    state?: SessionState,
  ): void {
    const open = { request, session: this.deps.el.accept(ws, request.socket, client, state) };
    this.sockets.add(open);
    request.socket.once('close', () => this.sockets.delete(open));
    this.requests.watch(request, client, ws, (reason) => open.session.revoke(reason));
  }

  private admitUpgrade(request: IncomingMessage): Client | Rejection {
    if (targetOf(request.url ?? '').kind !== 'el') {
      return { status: 404, message: 'no WebSocket here: connect to /el/ws' };
    }
    if (this.closing) return { status: 503, message: 'the proxy is shutting down' };
    const { requests } = this;
    return requests.access.checkOrigin(request.headers, true) ?? requests.admit(request);
  }

  /**
   * Java's HTTP client and `curl --http2` offer h2c on a plain request. Node 20 hands over every
   * offer, so the request goes back to the server without it.
   */
  private declineUpgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void {
    const { method, url, httpVersion, rawHeaders } = request;
    const lines = rawHeaders.flatMap((name, i) =>
      i % 2 === 0 && name.toLowerCase() !== 'upgrade' ? `${name}: ${rawHeaders[i + 1]}\r\n` : [],
    );
    const text = `${method} ${url} HTTP/${httpVersion}\r\n${lines.join('')}\r\n`;
    socket.unshift(Buffer.concat([Buffer.from(text, 'latin1'), head]));
    this.serve(request.socket);
  }

  private malformed({ code }: NodeJS.ErrnoException, socket: Socket): void {
    if (!code?.startsWith('HPE_') || !socket.writable) return void socket.destroy();
    const rejection =
      code === 'HPE_HEADER_OVERFLOW'
        ? { status: 431, message: `the URL and headers are over ${MAX_HEADER_BYTES} bytes` }
        : { status: 400, message: `the request is not valid HTTP/1.1 (${code})` };
    const response = this.connections.openResponse(socket);
    if (response === null || response.req.complete) {
      return this.connections.afterResponses(socket, () => this.reject(socket, rejection));
    }
    // The fault is in the body of the latest request, so the rejection is that request's response.
    if (response.headersSent) return void socket.destroy();
    this.deps.counters.refused(rejectionReason(rejection));
    response.shouldKeepAlive = false;
    reject(response, 'el', rejection);
  }

  private reject(socket: Duplex, rejection: Rejection): void {
    this.deps.counters.refused(rejectionReason(rejection));
    rejectConnection(socket, 'el', rejection);
  }
}
