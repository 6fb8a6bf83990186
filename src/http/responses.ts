import type { ServerResponse } from 'node:http';
import { nameForHeader } from '../config/config.js';

/** How long a client's connection may idle. */
export const CLIENT_IDLE_MS = 120_000;
const KEEP_ALIVE = `timeout=${CLIENT_IDLE_MS / 1000}`;

/** The headers that the proxy adds to a response. `node` is the one that answered. */
export function proxyHeaders(response: ServerResponse, node: string | undefined): string[] {
  const headers = response.shouldKeepAlive ? ['Keep-Alive', KEEP_ALIVE] : [];
  if (node !== undefined) headers.push('X-Vixy-Node', nameForHeader(node));
  return headers;
}

/** Ends a response with a body that the proxy made. An empty one is sent as 204. */
export function writeJson(
  response: ServerResponse,
  status: number,
  body: Buffer | null,
  node?: string,
): void {
  const headers = proxyHeaders(response, node);
  if (status === 503) headers.push('Retry-After', '1');
  if (body === null) {
    response.writeHead(status === 200 ? 204 : status, headers).end();
  } else {
    headers.push('Content-Type', 'application/json', 'Content-Length', String(body.length));
    response.writeHead(status, headers).end(body);
  }
}
