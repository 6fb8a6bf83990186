// The operator's routes return their responses as plain values, which this module builds and
// writes.
import type { OutgoingHttpHeaders, ServerResponse } from 'node:http';

/** A whole answer of an ops route. */
export interface Reply {
  readonly status: number;
  readonly type: string;
  readonly body: string;
  readonly headers?: OutgoingHttpHeaders;
}

export function textReply(status: number, body: string): Reply {
  return { status, type: 'text/plain; charset=utf-8', body };
}

export function jsonReply(status: number, value: unknown, headers?: OutgoingHttpHeaders): Reply {
  return { status, type: 'application/json', body: JSON.stringify(value), headers };
}

/** Node leaves the body out when the request was HEAD. */
export function sendReply(response: ServerResponse, { status, type, body, headers }: Reply): void {
  response.writeHead(status, {
    'content-type': type,
    'content-length': Buffer.byteLength(body),
    'cache-control': 'no-store',
    'x-content-type-options': 'nosniff',
    ...headers,
  });
  response.end(body);
}
