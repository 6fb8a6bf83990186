import { gzipSync } from 'node:zlib';
import { WebSocketServer, type WebSocket } from 'ws';
import { ChainView } from './chain-view.js';
import type { Chain } from './chain.js';
import { ElLogic } from './el-logic.js';
import type { Peer } from './el-subscriptions.js';
import type { HttpAnswer, HttpRequest } from './http-message.js';
import { NodeServer } from './node-server.js';
import { readMessage, writeReply, type Outcome, type RpcCall } from './rpc-message.js';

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
