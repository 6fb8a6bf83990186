import type { HttpRequest, Intercept } from '../../test/kit/node-server.js';
import type { ScriptedNode } from '../../test/kit/nodes.js';
import type { HttpClient, RequestOptions, Response } from '../../test/kit/clients.js';

// A "read" in a scenario is a request that no probe makes, and that a node answers with its name.

export const READ_CALL = '{"jsonrpc":"2.0","id":7,"method":"web3_sha3","params":[]}';
export const READ_PATH = '/eth/v1/node/identity';

export const isRead = ({ path, body }: HttpRequest): boolean =>
  path === READ_PATH || body.includes('web3_sha3');

export function sendRead(
  http: HttpClient,
  layer: 'el' | 'cl',
  options: RequestOptions = {},
): Promise<Response> {
  if (layer === 'cl') return http.request(`/cl${READ_PATH}`, options);
  const headers = { 'content-type': 'application/json', ...options.headers };
  return http.request('/el', { body: READ_CALL, ...options, headers });
}

export const readsAt = (node: ScriptedNode): HttpRequest[] => node.server.requests.filter(isRead);

/** Returns the function that removes the intercept. */
export function interceptReads(node: ScriptedNode, intercept: Intercept): () => void {
  return node.server.intercept((request, response) =>
    isRead(request) ? intercept(request, response) : undefined,
  );
}
