import type { ServerResponse } from 'node:http';
import { headerValue } from '../http/headers.js';
import { proxyHeaders, writeJson } from '../http/responses.js';
import type { Answer, AnswerHead, Flow, Forwarder, ForwardError, Job, Sink } from './policy.js';

/** Forwards a job and writes its outcome to an HTTP client. A hang-up cancels the job. */
export function relay(
  forwarder: Forwarder,
  job: Job,
  response: ServerResponse,
  errorBody: (error: ForwardError) => Buffer,
): void {
  if (response.destroyed) return;
  const flight = forwarder.forward(job, new HttpSink(response, errorBody));
  response.on('close', () => flight.cancel());
}

class HttpSink implements Sink {
  constructor(
    private readonly response: ServerResponse,
    private readonly errorBody: (error: ForwardError) => Buffer,
  ) {}

  answer(answer: Answer): void {
    const { status, body } = answer;
    // These have no body, and their Content-Length describes the one that they stand for.
    const bodiless = status === 204 || status === 304 || this.response.req.method === 'HEAD';
    const headers = this.clientHeaders(answer, bodiless);
    if (!bodiless) headers.push('content-length', String(body.length));
    this.response.writeHead(status, headers).end(body);
  }

  fail(error: ForwardError): void {
    writeJson(this.response, error.status, this.errorBody(error));
  }

  stream(head: AnswerHead, resume: () => void): Flow {
    const { response } = this;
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

  private clientHeaders({ node, headers }: AnswerHead, keepLength: boolean): string[] {
    const passed = proxyHeaders(this.response, node.name);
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
