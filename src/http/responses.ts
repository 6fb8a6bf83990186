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
  writeJsonHead(response, status, body?.length ?? null, node);
  if (body === null) response.end();
  else response.end(body);
}

/** `length` is null when no body follows. */
export function writeJsonHead(
  response: ServerResponse,
  status: number,
  length: number | null,
  node?: string,
): void {
  const headers = proxyHeaders(response, node);
  if (status === 503) headers.push('Retry-After', '1');
  if (length !== null) {
    headers.push('Content-Type', 'application/json', 'Content-Length', String(length));
  }
  response.writeHead(length === null && status === 200 ? 204 : status, headers);
}
