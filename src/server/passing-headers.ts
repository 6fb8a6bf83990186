import type { IncomingHttpHeaders } from 'node:http';
import { isHopByHop } from '../upstream/hop-by-hop.js';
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

/** Node 20 cannot inflate zstd, and a reply that cannot be read cannot be judged. */
function readableCodings(accepted: string): string {
  if (!accepted.includes('zstd')) return accepted;
  const others = accepted.split(',').filter((coding) => !coding.includes('zstd'));
  return others.join(',').trim() || 'identity';
}
