import http, { type IncomingHttpHeaders, type IncomingMessage } from 'node:http';
import { buffer } from 'node:stream/consumers';
import type { RpcError } from '../../test/kit/jsonrpc.js';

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
  readonly #agent = new http.Agent({ keepAlive: true });

  constructor(url: string) {
    this.url = url;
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
  post(path: string, value: unknown, headers: RequestOptions['headers'] = {}): Promise<Response> {
    const isRaw = typeof value === 'string' || Buffer.isBuffer(value);
    const body = isRaw ? value : JSON.stringify(value);
    return this.request(path, {
      body,
      headers: { 'content-type': 'application/json', ...headers },
    });
  }

  async call<T = unknown>(method: string, params: readonly unknown[] = []): Promise<RpcReply<T>> {
    return (await this.post('/el', { jsonrpc: '2.0', id: 1, method, params })).json();
  }

  close(): void {
    this.#agent.destroy();
  }
}
