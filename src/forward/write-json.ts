import type { ServerResponse } from 'node:http';
import { proxyHeaders } from './proxy-headers.js';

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
