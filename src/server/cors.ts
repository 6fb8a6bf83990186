import type { IncomingMessage, ServerResponse } from 'node:http';

/** Lets the page at an allowed origin read the response. True if that answered a preflight. */
export function allowOrigin(
  request: IncomingMessage,
  response: ServerResponse,
  origin: string,
): boolean {
  const { 'access-control-request-method': method, 'access-control-request-headers': headers } =
    request.headers;
  response.setHeader('Access-Control-Allow-Origin', origin);
  response.setHeader('Access-Control-Expose-Headers', '*');
  response.setHeader('Vary', 'Origin');
  if (request.method !== 'OPTIONS' || method === undefined) return false;
  response.setHeader('Access-Control-Allow-Methods', method);
  if (headers !== undefined) response.setHeader('Access-Control-Allow-Headers', headers);
  response.writeHead(204, { 'Access-Control-Max-Age': '600' }).end();
  return true;
}
