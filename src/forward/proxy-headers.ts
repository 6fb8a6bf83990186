import type { ServerResponse } from 'node:http';
import { nameForHeader } from '../config/name-for-header.js';

/** How long a client's connection may idle. */
export const CLIENT_IDLE_MS = 120_000;
const KEEP_ALIVE = `timeout=${CLIENT_IDLE_MS / 1000}`;

/** The headers that the proxy adds to a response. `node` is the one that answered. */
export function proxyHeaders(response: ServerResponse, node: string | undefined): string[] {
  const headers = response.shouldKeepAlive ? ['Keep-Alive', KEEP_ALIVE] : [];
  if (node !== undefined) headers.push('X-Vixy-Node', nameForHeader(node));
  return headers;
}
