import type { Endpoint } from './config.js';
import { percentDecode } from './percent-decode.js';

/** Takes a node's URL apart. Its `user:password@` becomes Basic auth beside the node's headers. */
export function toEndpoint(url: URL, headers: Readonly<Record<string, string>>): Endpoint {
  const credentials = percentDecode(`${url.username}:${url.password}`).toString('base64');
  const hasCredentials = url.username !== '' || url.password !== '';
  return {
    origin: url.origin,
    path: url.pathname.replace(/\/{2,}$/, '/'),
    query: url.search.slice(1),
    headers: hasCredentials ? { ...headers, authorization: `Basic ${credentials}` } : headers,
  };
}
