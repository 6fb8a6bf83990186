import type { IncomingHttpHeaders } from 'node:http';
import { isHopByHop } from '../http/headers.js';
import type { Access } from './access.js';

/** Set anew for the node, or made void by the proxy's reading and inflating of the body. */
const REPLACED = new Set([
  'host',
  'origin',
  'expect',
  'content-length',
  'content-encoding',
  'content-type',
  // They ask a server to read the request as another than the one that was judged.
  'x-http-method-override',
  'x-original-url',
  'x-rewrite-url',
]);

const READABLE = /^(?:gzip|deflate|br|identity|[ ,])+$/i;

/** The client's headers that go on to a node, with `contentType` in place of its own. */
export function passingHeaders(
  headers: IncomingHttpHeaders,
  contentType: string | undefined,
  access: Access,
): string[] {
  const passing = contentType === undefined ? [] : ['content-type', contentType];
  for (const name in headers) {
    const value = headers[name];
    if (typeof value !== 'string' || REPLACED.has(name)) continue;
    if (isHopByHop(name, headers.connection)) continue;
    if (name === 'authorization' && access.isOwnCredential(value)) continue;
    passing.push(name, name === 'accept-encoding' ? readableCodings(value) : value);
  }
  return passing;
}

/** A reply that cannot be inflated, as zstd on Node 20, is neither judged nor rid of secrets. */
function readableCodings(accepted: string): string {
  if (READABLE.test(accepted)) return accepted;
  const readable = accepted.split(',').filter((one) => READABLE.test(one.split(';')[0] ?? ''));
  return readable.join(',').trim() || 'identity';
}
