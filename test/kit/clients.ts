// Clients for HTTP, WebSocket, beacon events and bare TCP. None of them retries or reconnects, so
// a test sees every failure that the proxy lets through.
import { once } from 'node:events';
import http, { type IncomingHttpHeaders, type IncomingMessage } from 'node:http';
import { connect, type Socket } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { WebSocket, type ClientOptions } from 'ws';
import type { RpcError } from './jsonrpc.js';
import { PATIENCE_MS, until } from './until.js';

/** Hears of whatever goes wrong outside a call, such as a stream that ends. */
export type OnProblem = (problem: unknown) => void;

export interface RequestOptions {
  readonly method?: string;
  readonly headers?: Readonly<Record<string, string>>;
  readonly body?: Buffer | string;
  readonly signal?: AbortSignal;
}

export interface Response {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  readonly body: Buffer;
  readonly text: string;
  /** From X-Vixy-Node. */
  readonly node: string | undefined;
  json<T = unknown>(): T;
}

export interface RpcReply<T = unknown> {
  readonly id: unknown;
  readonly result?: T;
  readonly error?: RpcError;
}

/** Sends paths and headers exactly as given, inflates nothing and never retries. */
export class HttpClient {
  readonly url: string;
  readonly #agent: http.Agent;

  constructor(url: string, agent = new http.Agent({ keepAlive: true })) {
    this.url = url;
    this.#agent = agent;
  }

  /** Resolves at the headers, with the body unread. */
  open(path: string, options: RequestOptions = {}): Promise<IncomingMessage> {
    const { body, method = body === undefined ? 'GET' : 'POST', headers, signal } = options;
    return new Promise((resolve, reject) => {
      http
        .request(this.url, { path, method, headers, signal, agent: this.#agent }, resolve)
        .on('error', reject)
        .end(body);
    });
  }

  async request(path: string, options: RequestOptions = {}): Promise<Response> {
    const incoming = await this.open(path, options);
    const body = await buffer(incoming);
    const text = body.toString();
    return {
      status: incoming.statusCode ?? 0,
      headers: incoming.headers,
      body,
      text,
      node: incoming.headers['x-vixy-node']?.toString(),
      json: <T>() => JSON.parse(text) as T,
    };
  }

  /** Posts JSON: text and bytes as they are, anything else serialised. */
  post(
    path: string,
    value: unknown,
    headers: RequestOptions['headers'] = {},
    signal?: AbortSignal,
  ): Promise<Response> {
    const isRaw = typeof value === 'string' || Buffer.isBuffer(value);
    const body = isRaw ? value : JSON.stringify(value);
    return this.request(path, {
      body,
      signal,
      headers: { 'content-type': 'application/json', ...headers },
    });
  }

  /** One call to the daemon's `/el`. */
  async call<T = unknown>(method: string, params: readonly unknown[] = []): Promise<RpcReply<T>> {
    return (await this.post('/el', { jsonrpc: '2.0', id: 1, method, params })).json();
  }

  close(): void {
    this.#agent.destroy();
  }
}

/** A reply's result. Anything else is thrown. */
export function resultOf<T>({ result, error }: RpcReply<T>, method = 'the call'): T {
  if (result === undefined) throw new Error(`${method} failed: ${JSON.stringify(error)}`);
  return result;
}

// It drops an idle connection before any server does, so that no call meets one that is closing.
const sharedAgent = new http.Agent({ keepAlive: true, timeout: 2000 });

/** One JSON-RPC call to any URL. Anything but a result is thrown. */
export async function rpc<T = unknown>(
  url: string,
  method: string,
  params: readonly unknown[] = [],
  options: { readonly timeoutMs?: number; readonly headers?: RequestOptions['headers'] } = {},
): Promise<T> {
  const { origin, pathname, search } = new URL(url);
  const response = await new HttpClient(origin, sharedAgent).post(
    pathname + search,
    { jsonrpc: '2.0', id: 1, method, params },
    options.headers,
    AbortSignal.timeout(options.timeoutMs ?? PATIENCE_MS),
  );
  const { status, text } = response;
  if (status !== 200) throw new Error(`${method} failed: HTTP ${status} ${text}`);
  return resultOf(response.json<RpcReply<T>>(), method);
}

interface Message extends RpcReply {
  readonly params?: { readonly subscription: string; readonly result: unknown };
}

export interface SocketOptions extends ClientOptions {
  /**
   * Makes the client strict, for long runs: it keeps no messages, and reports a close, a listener's
   * error, and any message that it did not ask for.
   */
  readonly onProblem?: OnProblem;
}

/** Longer than the daemon's default timeout, so that its own error comes first. */
const REPLY_TIMEOUT_MS = 40_000;

/** A JSON-RPC client on one WebSocket. */
export class SocketClient {
  readonly socket: WebSocket;
  /** Every message's text, in order. */
  readonly messages: string[] = [];
  closed: { code: number; reason: string } | null = null;
  readonly #events = new Map<string, unknown[]>();
  readonly #listeners = new Map<string, (result: never) => void>();
  readonly #waiting = new Map<unknown, (reply: RpcReply | Error) => void>();
  readonly #isStrict: boolean;
  #isClosing = false;
  #serial = 0;

  /** Rejects with "Unexpected server response: STATUS" when the upgrade is refused. */
  static async connect(url: string, options: SocketOptions = {}): Promise<SocketClient> {
    const { onProblem, ...rest } = options;
    const socket = new WebSocket(url, { handshakeTimeout: PATIENCE_MS, ...rest });
    const client = new SocketClient(socket, onProblem);
    await once(socket, 'open');
    return client;
  }

  private constructor(socket: WebSocket, onProblem: OnProblem | undefined) {
    this.socket = socket;
    this.#isStrict = onProblem !== undefined;
    const report = (problem: unknown): void => void (this.#isClosing || onProblem?.(problem));
    socket.on('error', report);
    socket.on('message', (data: Buffer) => {
      try {
        this.#receive(data.toString());
      } catch (error) {
        if (!onProblem) throw error;
        report(error);
      }
    });
    socket.on('close', (code, reason) => {
      this.closed = { code, reason: reason.toString() };
      report(this.#closedError());
      for (const settle of this.#waiting.values()) settle(this.#closedError());
    });
  }

  /** `onReply` runs before the next message is read, which a promise cannot ensure. */
  call<T = unknown>(
    method: string,
    params: readonly unknown[] = [],
    onReply?: (reply: RpcReply<T>) => void,
  ): Promise<RpcReply<T>> {
    const id = `call-${this.#serial++}`;
    return new Promise((resolve, reject) => {
      if (this.closed) return reject(this.#closedError());
      const timer = setTimeout(() => settle(new Error(`${method} got no reply`)), REPLY_TIMEOUT_MS);
      const settle = (reply: RpcReply | Error): void => {
        clearTimeout(timer);
        this.#waiting.delete(id);
        if (reply instanceof Error) return reject(reply);
        onReply?.(reply as RpcReply<T>);
        resolve(reply as RpcReply<T>);
      };
      this.#waiting.set(id, settle);
      this.socket.send(JSON.stringify({ jsonrpc: '2.0', id, method, params }));
    });
  }

  /** A call's result. Anything else is thrown. */
  async result<T = unknown>(method: string, params: readonly unknown[] = []): Promise<T> {
    return resultOf(await this.call<T>(method, params), method);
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

  /** Returns the subscription's id. Its results collect in `events(id)`. */
  subscribe(...params: unknown[]): Promise<string> {
    return this.result('eth_subscribe', params);
  }

  /** Subscribes, and hands each result to `listener`. Returns the subscription's id. */
  async follow(params: readonly unknown[], listener: (result: never) => void): Promise<string> {
    const reply = await this.call<string>('eth_subscribe', params, ({ result }) => {
      if (result !== undefined) this.#listeners.set(result, listener);
    });
    return resultOf(reply, 'eth_subscribe');
  }

  async unsubscribe(id: string): Promise<boolean> {
    const forget = (): boolean => this.#listeners.delete(id);
    return resultOf(await this.call<boolean>('eth_unsubscribe', [id], forget), 'eth_unsubscribe');
  }

  /** A subscription's results so far. The list keeps growing. */
  events<T = unknown>(subscription: string): T[] {
    const events = this.#events.get(subscription) ?? [];
    this.#events.set(subscription, events);
    return events as T[];
  }

  close(how: 'politely' | 'abruptly' = 'abruptly'): void {
    this.#isClosing = true;
    if (how === 'politely') this.socket.close();
    else this.socket.terminate();
  }

  #receive(text: string): void {
    if (!this.#isStrict) this.messages.push(text);
    const message = JSON.parse(text) as Message;
    const { id, params } = message;
    const listener = params && this.#listeners.get(params.subscription);
    const settle = this.#waiting.get(id);
    if (listener) listener(params.result as never);
    else if (settle) settle(message);
    else if (this.#isStrict) throw new Error(`nobody asked for ${text.slice(0, 200)}`);
    else if (params) this.events(params.subscription).push(params.result);
  }

  #closedError(): Error {
    return new Error(`the socket closed: ${JSON.stringify(this.closed)}`);
  }
}

export interface BeaconEvent {
  readonly topic: string;
  readonly data: Readonly<Record<string, unknown>>;
}

/** Collects a beacon event stream. */
export class EventClient {
  /** Resolves at the response's headers. Lodestar sends those only with the first event. */
  readonly opened: Promise<IncomingMessage>;
  response: IncomingMessage | null = null;
  text = '';
  ended: 'cleanly' | 'aborted' | null = null;
  readonly #events: BeaconEvent[] = [];
  readonly #closing = new AbortController();
  #unread = '';
  #broken: unknown = null;

  /** `url` is a beacon API's base, such as a node's URL or the daemon's `/cl`. */
  constructor(url: string, topics: readonly string[], onProblem?: OnProblem) {
    const { signal } = this.#closing;
    const report = (problem: unknown): void => void (signal.aborted || onProblem?.(problem));
    this.opened = new Promise((resolve, reject) => {
      const target = `${url}/eth/v1/events?topics=${topics.join(',')}`;
      const request = http.get(target, { agent: false, signal }, (response) => {
        this.response = response;
        response.setEncoding('utf8').on('data', (text: string) => this.#read(text, report));
        response.on('error', () => {});
        response.on('close', () => {
          this.ended = response.complete ? 'cleanly' : 'aborted';
          report(`the event stream ended (HTTP ${response.statusCode})`);
        });
        resolve(response);
      });
      request.on('error', reject);
    });
    this.opened.catch(report);
  }

  get isOpen(): boolean {
    return this.response !== null;
  }

  /** The whole events so far, of one topic or of all. Throws if one was broken. */
  events(topic?: string): BeaconEvent[] {
    if (this.#broken) throw this.#broken;
    return this.#events.filter((event) => topic === undefined || event.topic === topic);
  }

  /** The data of one topic's events. */
  of(topic: string): BeaconEvent['data'][] {
    return this.events(topic).map((event) => event.data);
  }

  close(): void {
    this.#closing.abort();
  }

  #read(text: string, report: OnProblem): void {
    this.text += text;
    const frames = (this.#unread + text).split(/\r?\n\r?\n/);
    this.#unread = frames.pop() ?? '';
    for (const frame of frames) {
      try {
        const event = readEvent(frame);
        if (event) this.#events.push(event);
      } catch (error) {
        this.#broken ??= error;
        report(error);
      }
    }
  }
}

/** Null for a frame of comments alone. */
function readEvent(frame: string): BeaconEvent | null {
  const lines = frame.split(/\r?\n/).filter((line) => line !== '' && !line.startsWith(':'));
  if (lines.length === 0) return null;
  const values = (name: string): string[] =>
    lines.filter((line) => line.startsWith(name)).map((line) => line.slice(name.length).trim());
  const [topics, data] = [values('event:'), values('data:')];
  const [topic] = topics;
  if (!topic || topics.length > 1 || 1 + data.length < lines.length) {
    throw new Error(`a broken event: ${frame}`);
  }
  return { topic, data: JSON.parse(data.join('\n')) as BeaconEvent['data'] };
}

/** A TCP connection for requests that an HTTP client would tidy up. */
export class RawConnection {
  readonly socket: Socket;
  text = '';
  isClosed = false;

  constructor(url: string) {
    const { hostname, port } = new URL(url);
    this.socket = connect(Number(port), hostname).setEncoding('utf8');
    this.socket.on('data', (text: string) => (this.text += text));
    this.socket.on('close', () => (this.isClosed = true)).on('error', () => {});
  }

  /** Sends a request line and header lines. */
  sendHead(...lines: string[]): this {
    this.socket.write(`${lines.join('\r\n')}\r\n\r\n`);
    return this;
  }

  /** The final status, or null when the connection closes without one. */
  async status(): Promise<number | null> {
    const find = (): string | undefined => /^HTTP\/1\.[01] ([2-5]\d\d)/m.exec(this.text)?.[1];
    await until(() => find() ?? this.isClosed, 'a response');
    return Number(find()) || null;
  }

  async ended(timeoutMs?: number): Promise<string> {
    await until(() => this.isClosed, 'the connection to close', { timeoutMs });
    return this.text;
  }

  close(): void {
    this.socket.destroy();
  }
}
