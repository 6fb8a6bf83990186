// Scripted nodes on loopback ports. Each has a `view` of the chain (lag, fork), the `logic` that
// answers (dialect, sync state) and a `server` (kill, freeze, intercept).

import { gzipSync } from 'node:zlib';
import type { ServerResponse } from 'node:http';
import { WebSocketServer, type WebSocket } from 'ws';
import { ChainView, type Chain } from './chain.js';
import { ElLogic, type Peer } from './el-logic.js';
import {
  jsonAnswer,
  NodeServer,
  type Handling,
  type HttpAnswer,
  type HttpRequest,
} from './node-server.js';
import { readMessage, writeReply, type Outcome, type RpcCall } from './jsonrpc.js';
import { BeaconLogic, type EventStream } from './beacon-logic.js';

export type ScriptedNode = ElNode | BeaconNode;

export interface ReceivedCall extends RpcCall {
  readonly over: 'http' | 'ws';
}

/** Gives the call's outcome, or undefined to pass. A promise delays the whole reply. */
export type CallIntercept = (
  call: ReceivedCall,
) => Outcome | undefined | Promise<Outcome | undefined>;

/** A scripted execution node, with HTTP and WebSocket on one port. */
export class ElNode {
  readonly layer = 'el';
  readonly name: string;
  readonly view: ChainView;
  readonly logic: ElLogic;
  readonly server: NodeServer;
  /** Every call that reached the logic or a call intercept, in order. */
  readonly calls: ReceivedCall[] = [];
  readonly sockets = new Set<WebSocket>();
  /** With false, upgrades get 404. */
  hasWebSocket = true;
  readonly #intercepts = new Set<CallIntercept>();

  constructor(name: string, chain: Chain) {
    this.name = name;
    this.view = new ChainView(chain);
    this.logic = new ElLogic(name, this.view);
    const upgrades = new WebSocketServer({ noServer: true, autoPong: false });
    this.server = new NodeServer({
      answer: (request) => this.#overHttp(request),
      upgrade: (request, socket, head) => {
        if (!this.hasWebSocket) socket.end('HTTP/1.1 404 Not Found\r\ncontent-length: 0\r\n\r\n');
        else upgrades.handleUpgrade(request, socket, head, (opened) => this.#accept(opened));
      },
      forget: () => this.logic.forget(),
    });
  }

  get url(): string {
    return this.server.url;
  }

  get wsUrl(): string {
    return this.server.url.replace('http', 'ws');
  }

  callsOf(method: string): ReceivedCall[] {
    return this.calls.filter((call) => call.method === method);
  }

  /** Earlier intercepts go first. Returns the function that removes this one. */
  interceptCall(intercept: CallIntercept): () => void {
    this.#intercepts.add(intercept);
    return () => this.#intercepts.delete(intercept);
  }

  async #overHttp({ method, headers, body }: HttpRequest): Promise<HttpAnswer> {
    const { dialect } = this.logic;
    if (method === 'GET' && body.length === 0) return { status: 200 };
    const isJson = /^application\/json\s*(;|$)/i.test(String(headers['content-type']));
    if (dialect.needsJsonContentType && !isJson) {
      return { status: 415, body: 'invalid content type, only application/json is supported\n' };
    }
    const reply = (await this.#reply(body.toString())) ?? '';
    const type = { 'content-type': 'application/json' };
    if (dialect.gzips && String(headers['accept-encoding']).includes('gzip')) {
      const encoding = { 'content-encoding': 'gzip' };
      return { status: 200, headers: { ...type, ...encoding }, body: gzipSync(reply) };
    }
    return { status: 200, headers: type, body: reply };
  }

  #accept(socket: WebSocket): void {
    const { server } = this;
    const peer: Peer = { send: (text) => server.whenAwake(() => socket.send(text)) };
    const answer = async (text: string): Promise<void> => {
      const reply = await this.#reply(text, peer);
      if (reply !== null) peer.send(reply);
      if (!this.sockets.has(socket)) this.logic.subscriptions.drop(peer);
    };
    this.sockets.add(socket);
    socket.on('error', () => {});
    socket.on('ping', (data) => server.whenAwake(() => socket.pong(data)));
    socket.on('message', (data: Buffer) => server.whenAwake(() => void answer(data.toString())));
    socket.on('close', () => {
      this.sockets.delete(socket);
      this.logic.subscriptions.drop(peer);
    });
  }

  async #reply(text: string, peer?: Peer): Promise<string | null> {
    const message = readMessage(text);
    const outcomes: Outcome[] = [];
    for (const sent of message?.calls ?? []) {
      const call: ReceivedCall = { ...sent, over: peer ? 'ws' : 'http' };
      if (this.server.isRecording) this.calls.push(call);
      let outcome: Outcome | undefined;
      for (const intercept of [...this.#intercepts]) outcome ??= await intercept(call);
      outcomes.push(outcome ?? this.logic.call(call, peer));
    }
    return writeReply(message, outcomes);
  }
}

/** A scripted beacon node. */
export class BeaconNode {
  readonly layer = 'cl';
  readonly name: string;
  readonly view: ChainView;
  readonly logic: BeaconLogic;
  readonly server: NodeServer;
  /** An event stream's headers wait for its first event, as on Lodestar. */
  withholdsHeaders = false;

  constructor(name: string, chain: Chain) {
    this.name = name;
    this.view = new ChainView(chain);
    this.logic = new BeaconLogic(name, this.view);
    this.server = new NodeServer({
      answer: (request, response) =>
        request.path === '/eth/v1/events'
          ? this.#stream(request, response)
          : this.logic.answer(request),
      forget: () => this.logic.forget(),
    });
  }

  get url(): string {
    return this.server.url;
  }

  #stream({ query }: HttpRequest, response: ServerResponse): Handling {
    const topics = query.getAll('topics').flatMap((list) => list.split(','));
    const unknown = topics.find((topic) => !this.logic.topics.has(topic));
    if (topics.length === 0 || unknown !== undefined) {
      return jsonAnswer({ code: 400, message: `Invalid topic: ${unknown ?? 'none given'}` }, 400);
    }
    if (response.destroyed) return 'handled';
    response.writeHead(200, { 'content-type': 'text/event-stream', 'cache-control': 'no-cache' });
    if (!this.withholdsHeaders) response.flushHeaders();
    const stream: EventStream = {
      topics,
      write: (text) => this.server.whenAwake(() => response.write(text)),
    };
    this.logic.streams.add(stream);
    response.on('close', () => this.logic.streams.delete(stream));
    return 'handled';
  }
}
