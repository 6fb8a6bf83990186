// Writes the outcome of a dispatch to an HTTP client: whole, or piece by piece if it is large.

import type { ServerResponse } from 'node:http';
import { headerValue } from '../http/headers.js';
import { proxyHeaders, writeJson } from '../http/responses.js';
import type { ProxyError } from './errors.js';
import type { Outcome, ResponseHead } from './response.js';

const SMALL_BODY_BYTES = 1024;

/** Takes a response that is too large to hold back. */
export interface ResponseWriter {
  stream(head: ResponseHead, resume: () => void): ResponseStream;
}

export interface ResponseStream {
  /** False asks for a pause, until `resume` is called. */
  write(chunk: Buffer): boolean;
  end(): void;
  /** The response broke off: the client must not take it for whole. */
  abort(): void;
}

export class HttpWriter implements ResponseWriter {
  constructor(private readonly client: ServerResponse) {}

  /** `errorBody` words an error of the proxy's own in the layer's form. */
  finish(outcome: Outcome, errorBody: (error: ProxyError) => Buffer): void {
    const { client } = this;
    if (client.destroyed || (outcome.ok && outcome.piped)) return;
    if (!outcome.ok) return writeJson(client, outcome.error.status, errorBody(outcome.error));
    const { status, body } = outcome.response;
    // These have no body, and their Content-Length describes the one that they stand for.
    const bodiless = status === 204 || status === 304 || client.req.method === 'HEAD';
    const headers = this.clientHeaders(outcome.response, bodiless);
    if (!bodiless) headers.push('content-length', String(body.length));
    client.writeHead(status, headers);
    // Node joins a string to the head, and writes both as one piece.
    if (body.length <= SMALL_BODY_BYTES) client.end(body.toString('latin1'), 'latin1');
    else client.end(body);
  }

  stream(head: ResponseHead, resume: () => void): ResponseStream {
    const { client: response } = this;
    const headers = this.clientHeaders(head, true);
    if (headerValue(headers, 'content-type')?.startsWith('text/event-stream')) {
      headers.push('X-Accel-Buffering', 'no');
    }
    // flushHeaders() would send the head as UTF-8, and so change every byte that is not ASCII.
    response.writeHead(head.status, headers).write('', 'latin1');
    response.on('drain', resume);
    return {
      write: (chunk) => response.write(chunk),
      end: () => void response.end(),
      abort: () => abortResponse(response),
    };
  }

  private clientHeaders({ node, headers }: ResponseHead, keepLength: boolean): string[] {
    const passed = proxyHeaders(this.client, node.name);
    for (let i = 0; i < headers.length; i += 2) {
      const name = headers[i] ?? '';
      // Which web pages may read an answer is for the proxy's config to say, not the node's.
      if (name === 'x-vixy-node' || name.startsWith('access-control-')) continue;
      if (name !== 'content-length') passed.push(name, headers[i + 1] ?? '');
    }
    // Last, because Node re-encodes a Content-Disposition that follows it, and may then throw.
    const length = keepLength ? headerValue(headers, 'content-length') : undefined;
    if (length !== undefined) passed.push('content-length', length);
    return passed;
  }
}

function abortResponse(response: ServerResponse): void {
  try {
    // An HTTP/1.0 body ends where the connection does: only a reset tells it from a whole one.
    if (response.req.httpVersion === '1.0') response.socket?.resetAndDestroy();
  } finally {
    response.destroy();
  }
}
