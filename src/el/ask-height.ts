import { decodeBody } from '../http/body.js';
import { readReplies } from '../jsonrpc/response.js';
import type { Node } from '../pool/pool.js';
import type { LayerDeps } from '../proxy/deps.js';
import { fetchWhole } from '../upstream/fetch-whole.js';
import type { NodeRequest } from '../upstream/upstream.js';
import { JSON_HEADERS } from './calls/json-request.js';

const MAX_BYTES = 65_536;
const REQUEST: NodeRequest = {
  method: 'POST',
  path: '',
  headers: JSON_HEADERS,
  body: Buffer.from('{"jsonrpc":"2.0","id":1,"method":"eth_blockNumber","params":[]}'),
};

/** The height in the JSON text of `eth_blockNumber`'s result; null if it is none. */
export function readHeight(result: Buffer | undefined): number | null {
  const text = result?.toString('latin1', 0, 32) ?? '';
  return /^"0x[0-9a-f]{1,13}"$/i.test(text) ? Number(text.slice(1, -1)) : null;
}

/** Asks one node for its height; null if it does not tell in time. */
export async function askHeight(
  { clock, config }: Pick<LayerDeps, 'clock' | 'config'>,
  node: Node,
  signal: AbortSignal,
): Promise<number | null> {
  const timeoutMs = config().global.healthCheckTimeoutMs;
  const options = { lane: 'probe', clock, timeoutMs, maxBytes: MAX_BYTES, signal } as const;
  const fetched = await fetchWhole(node.upstream, REQUEST, options);
  const body = fetched.ok ? decodeBody(fetched.headers, fetched.body, MAX_BYTES) : null;
  const reply = body && readReplies(body);
  return reply === null || Array.isArray(reply) ? null : readHeight(reply.result);
}
