import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { setTimeout as delay } from 'node:timers/promises';
import { WebSocketServer } from 'ws';
import type { ElLayer } from '../el/layer.js';
import type { Backlog } from '../lib/backlog.js';
import type { Log } from '../lib/log.js';
import { ClientConnections } from './client-connections.js';
import { refuseConnection, whyRefused, type Refusal } from './refusal.js';
import { Requests, type RequestParts } from './requests.js';
import { routeOf } from './route.js';

export interface ServerParts extends Omit<RequestParts, 'connections' | 'el'> {
  readonly el: Pick<ElLayer, 'serve' | 'accept'>;
  readonly backlog: Backlog;
  readonly log: Log;
}

const DRAIN_POLL_MS = 20;
/** A validator client names its keys in the query, a hundred characters each. */
const MAX_HEADER_BYTES = 262_144;

/** The main port. */
export class ProxyServer {
  readonly http: Server;
  private readonly connections: ClientConnections;
  private readonly requests: Requests;
  private readonly upgrades = new WebSocketServer({
    noServer: true,
    clientTracking: false,
    perMessageDeflate: false,
  });
  private closing = false;

  constructor(private readonly parts: ServerParts) {
    this.connections = new ClientConnections(parts);
    this.requests = new Requests({ ...parts, connections: this.connections });
    // Node's own time limits are off: ClientConnections keeps them without a timer per request.
    this.http = createServer({
      keepAliveTimeout: 0,
      headersTimeout: 0,
      requestTimeout: 0,
      maxHeaderSize: MAX_HEADER_BYTES,
      requireHostHeader: false,
      keepAlive: true,
      keepAliveInitialDelay: 60_000,
    });
    this.http
      .on('connection', (socket) => this.connections.add(socket))
      .on('request', (request, response) => this.handle(request, response, false))
      .on('checkContinue', (request, response) => this.handle(request, response, true))
      .on('upgrade', (request, socket, head) => this.upgrade(request, socket, head))
      .on('clientError', (error, socket) => this.malformed(error, socket));
  }

  /**
   * Resolves when no request is in flight. The port stays open until those that are now have
   * finished, so that a balancer can see `/ready` fail; what comes meanwhile is served too.
   */
  async close(othersClosed: Promise<void>): Promise<void> {
    this.closing = true;
    const first = new Set(this.connections.inFlight());
    for (const response of first) if (!response.headersSent) response.shouldKeepAlive = false;
    await othersClosed;
    while (this.connections.inFlight().some((one) => first.has(one))) await delay(DRAIN_POLL_MS);
    this.http.close();
    while (this.connections.inFlight().length > 0) await delay(DRAIN_POLL_MS);
  }

  destroy(): void {
    this.http.close();
    this.connections.destroy();
  }

  private handle(request: IncomingMessage, response: ServerResponse, awaits: boolean): void {
    if (this.closing) response.shouldKeepAlive = false;
    this.requests.handle(request, response, awaits);
  }

  private upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void {
    if (request.headers.upgrade?.toLowerCase() !== 'websocket') {
      return this.declineUpgrade(request, socket, head);
    }
    const refusal = this.checkUpgrade(request);
    if (refusal !== null) return this.refuse(socket, refusal);
    this.connections.upgrade(request.socket);
    this.upgrades.options.maxPayload = this.parts.config().global.maxBodySize;
    this.upgrades.handleUpgrade(request, socket, head, (ws) => this.parts.el.accept(ws, socket));
  }

  private checkUpgrade(request: IncomingMessage): Refusal | null {
    if (routeOf(request.url ?? '').kind !== 'el') {
      return { status: 404, message: 'no WebSocket here: connect to /el/ws' };
    }
    if (this.closing) return { status: 503, message: 'the proxy is shutting down' };
    const { requests } = this;
    return requests.access.checkOrigin(request.headers, true) ?? requests.checkClient(request);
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
    this.http.emit('connection', socket);
  }

  private malformed({ code }: NodeJS.ErrnoException, socket: Duplex): void {
    const isAnswering = this.connections.isAnswering(socket as Socket);
    if (!code?.startsWith('HPE_') || !socket.writable || isAnswering) return void socket.destroy();
    if (code === 'HPE_HEADER_OVERFLOW') {
      const message = `the URL and headers are over ${MAX_HEADER_BYTES} bytes`;
      return this.refuse(socket, { status: 431, message });
    }
    this.refuse(socket, { status: 400, message: `the request is not valid HTTP/1.1 (${code})` });
  }

  private refuse(socket: Duplex, refusal: Refusal): void {
    this.parts.counters.refused(whyRefused(refusal));
    refuseConnection(socket, 'el', refusal);
  }
}
