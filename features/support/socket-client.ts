import { once } from 'node:events';
import { WebSocket, type ClientOptions } from 'ws';
import type { RpcReply } from './http-client.js';
import { until } from './until.js';

interface Message extends RpcReply {
  readonly params?: { readonly subscription: string; readonly result: unknown };
}

/** A JSON-RPC client on one WebSocket. It never reconnects. */
export class SocketClient {
  readonly socket: WebSocket;
  /** Every message's text, in order. */
  readonly messages: string[] = [];
  closed: { code: number; reason: string } | null = null;
  readonly #events = new Map<string, unknown[]>();
  readonly #waiting = new Map<unknown, (reply: RpcReply | Error) => void>();
  #serial = 0;

  /** Rejects with "Unexpected server response: STATUS" when the upgrade is refused. */
  static async connect(url: string, options: ClientOptions = {}): Promise<SocketClient> {
    const client = new SocketClient(new WebSocket(url, options));
    await once(client.socket, 'open');
    return client;
  }

  private constructor(socket: WebSocket) {
    this.socket = socket;
    socket.on('error', () => {});
    socket.on('message', (data: Buffer) => this.#receive(data.toString()));
    socket.on('close', (code, reason) => {
      this.closed = { code, reason: reason.toString() };
      for (const settle of this.#waiting.values()) settle(this.#closedError());
    });
  }

  call<T = unknown>(method: string, params: readonly unknown[] = []): Promise<RpcReply<T>> {
    const id = `call-${this.#serial++}`;
    return new Promise((resolve, reject) => {
      if (this.closed) return reject(this.#closedError());
      this.#waiting.set(id, (reply) => {
        this.#waiting.delete(id);
        if (reply instanceof Error) reject(reply);
        else resolve(reply as RpcReply<T>);
      });
      this.socket.send(JSON.stringify({ jsonrpc: '2.0', id, method, params }));
    });
  }

  /** Sends any text, and returns the next message. */
  async exchange(message: string | Buffer): Promise<string> {
    const next = this.messages.length;
    this.socket.send(message);
    await until(() => this.messages.length > next || this.closed, 'a reply on the socket');
    const reply = this.messages[next];
    if (reply === undefined) throw this.#closedError();
    return reply;
  }

  /** Returns the subscription's id. */
  async subscribe(...params: unknown[]): Promise<string> {
    const { result, error } = await this.call<string>('eth_subscribe', params);
    if (result === undefined) throw new Error(`eth_subscribe failed: ${JSON.stringify(error)}`);
    return result;
  }

  /** A subscription's results so far. The list keeps growing. */
  events<T = unknown>(subscription: string): T[] {
    const events = this.#events.get(subscription) ?? [];
    this.#events.set(subscription, events);
    return events as T[];
  }

  close(): void {
    this.socket.terminate();
  }

  #receive(text: string): void {
    this.messages.push(text);
    const message = JSON.parse(text) as Message;
    if (message.params) this.events(message.params.subscription).push(message.params.result);
    else this.#waiting.get(message.id)?.(message);
  }

  #closedError(): Error {
    return new Error(`the socket closed: ${JSON.stringify(this.closed)}`);
  }
}
