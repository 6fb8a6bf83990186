// The HTTP server under a scripted node. It records requests, lets a test intercept them, and can
// be killed, frozen or made to fail as a real process can.

import { once } from 'node:events';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { freePort } from './process.js';
import http, { type IncomingMessage, type ServerResponse } from 'node:http';
import https from 'node:https';

export interface HttpRequest {
  readonly method: string;
  /** Path and query, as they arrived. */
  readonly url: string;
  /** Without the query and the node's base path. */
  readonly path: string;
  readonly query: URLSearchParams;
  readonly headers: Readonly<Record<string, string | string[] | undefined>>;
  readonly body: Buffer;
}

export interface HttpAnswer {
  readonly status: number;
  readonly headers?: Readonly<Record<string, string | string[]>>;
  readonly body?: Buffer | string;
}

export function jsonAnswer(value: unknown, status = 200): HttpAnswer {
  return { status, headers: { 'content-type': 'application/json' }, body: JSON.stringify(value) };
}

/** Gives an answer; or 'handled', having taken over `response`; or undefined, to pass. */
export type Intercept = (
  request: HttpRequest,
  response: ServerResponse,
) => Handling | Promise<Handling>;
export type Handling = HttpAnswer | 'handled' | undefined;

export interface Behaviour {
  readonly answer: Intercept;
  readonly upgrade?: (request: IncomingMessage, socket: Duplex, head: Buffer) => void;
  /** Called when the node dies. */
  readonly forget: () => void;
}

/** Puts a node's logic on a loopback port, with the faults of a real process. */
export class NodeServer {
  /** Every request in order of arrival, WebSocket upgrades and those of a freeze included. */
  readonly requests: HttpRequest[] = [];
  /** Turn it off for long runs. */
  isRecording = true;
  /** Connections accepted so far. */
  connections = 0;
  /** A connection beyond these is closed at once, as on Besu. */
  maxConnections = Infinity;
  refusedConnections = 0;
  /** Every request gets this status, or half an answer and then a reset. */
  fault: number | 'reset' | null = null;
  /** A prefix of the node's URL, such as a provider's key. */
  basePath = '';
  /** Takes effect at the next start. */
  tls: { key: string; cert: string } | null = null;
  port = 0;

  readonly #behaviour: Behaviour;
  readonly #intercepts = new Set<Intercept>();
  readonly #sockets = new Set<Socket>();
  #server: http.Server | null = null;
  /** The work that waits for a thaw; null unless frozen. */
  #frozen: (() => void)[] | null = null;

  constructor(behaviour: Behaviour) {
    this.#behaviour = behaviour;
  }

  get url(): string {
    return `${this.tls ? 'https' : 'http'}://127.0.0.1:${this.port}${this.basePath}`;
  }

  get openConnections(): number {
    return this.#sockets.size;
  }

  /** Earlier intercepts go first. Returns the function that removes this one. */
  intercept(intercept: Intercept): () => void {
    this.#intercepts.add(intercept);
    return () => this.#intercepts.delete(intercept);
  }

  /** Listens; after a kill, on the same port. */
  async start(): Promise<void> {
    if (this.#server) return;
    const server = this.tls ? https.createServer(this.tls) : http.createServer();
    this.#server = server;
    server.keepAliveTimeout = 120_000;
    server.on('connection', (socket: Socket) => {
      if (this.#sockets.size >= this.maxConnections) {
        this.refusedConnections++;
        return void socket.destroy();
      }
      this.connections++;
      this.#sockets.add(socket);
      socket.on('close', () => this.#sockets.delete(socket)).on('error', () => {});
    });
    server.on('request', (incoming: IncomingMessage, response: ServerResponse) => {
      buffer(incoming).then(
        (body) => {
          const request = this.#record(incoming, body);
          this.whenAwake(() => void this.#serve(request, response));
        },
        () => response.destroy(),
      );
    });
    server.on('upgrade', (incoming: IncomingMessage, socket: Duplex, head: Buffer) => {
      this.#record(incoming, Buffer.alloc(0));
      socket.on('error', () => {});
      this.whenAwake(() => {
        const { upgrade } = this.#behaviour;
        if (upgrade && this.fault === null) return upgrade(incoming, socket, head);
        if (this.fault === 'reset') return void socket.destroy();
        socket.end(`HTTP/1.1 ${this.fault ?? 404} Refused\r\ncontent-length: 0\r\n\r\n`);
      });
    });
    await this.#listen(server);
  }

  /** Like SIGKILL: the port refuses, connections drop, and memory is lost. */
  kill(): void {
    this.#server?.close();
    this.#server = null;
    this.#frozen = null;
    this.dropConnections();
    this.#behaviour.forget();
  }

  dropConnections(): void {
    for (const socket of this.#sockets) socket.destroy();
  }

  /** Like SIGSTOP: connections are accepted, and nothing comes back until the thaw. */
  freeze(): void {
    this.#frozen ??= [];
  }

  thaw(): void {
    const waiting = this.#frozen ?? [];
    this.#frozen = null;
    for (const work of waiting) work();
  }

  whenAwake(work: () => void): void {
    if (this.#frozen) this.#frozen.push(work);
    else work();
  }

  async #listen(server: http.Server): Promise<void> {
    for (let attempt = 1; ; attempt++) {
      const port = this.port || (await freePort());
      try {
        await once(server.listen(port, '127.0.0.1', 4096), 'listening');
        this.port = port;
        return;
      } catch (error) {
        // Another test process may have taken a port that was free a moment ago.
        if (this.port || attempt === 20) throw error;
      }
    }
  }

  #record({ method = '', url = '', headers }: IncomingMessage, body: Buffer): HttpRequest {
    const [full = '', ...rest] = url.split('?');
    const path = full.startsWith(this.basePath) ? full.slice(this.basePath.length) : full;
    const query = new URLSearchParams(rest.join('?'));
    const request = { method, url, path, query, headers, body };
    if (this.isRecording) this.requests.push(request);
    return request;
  }

  async #serve(request: HttpRequest, response: ServerResponse): Promise<void> {
    let answer: Handling;
    if (typeof this.fault === 'number') {
      answer = { status: this.fault, body: http.STATUS_CODES[this.fault] };
    }
    for (const handle of [...this.#intercepts, this.#behaviour.answer]) {
      answer ??= await handle(request, response);
    }
    if (answer === undefined || answer === 'handled') return;
    const { status, headers } = answer;
    const body = Buffer.from(answer.body ?? '');
    const isCut = this.fault === 'reset';
    response.writeHead(status, { ...headers, 'content-length': body.length + (isCut ? 1 : 0) });
    if (isCut) response.write(body.subarray(0, body.length >> 1), () => this.#reset(response));
    else response.end(body);
  }

  #reset({ socket }: ServerResponse): void {
    // Only a plain TCP socket can send a reset.
    if (this.tls) socket?.destroy();
    else socket?.resetAndDestroy();
  }
}
