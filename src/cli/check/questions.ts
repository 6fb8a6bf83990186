import type { NodeRequest } from '../../upstream/upstream.js';
import { jsonAt } from '../json-at.js';

export function callText(method: string): string {
  return JSON.stringify({ jsonrpc: '2.0', id: 1, method, params: [] });
}

export function call(method: string): NodeRequest {
  const headers = ['content-type', 'application/json'];
  return { method: 'POST', path: '', headers, body: Buffer.from(callText(method)) };
}

export function get(path: string): NodeRequest {
  return { method: 'GET', path, headers: ['accept', 'application/json'], body: null };
}

/** The number in a JSON-RPC reply, if it has one. */
export function quantityIn(reply: Buffer): bigint | undefined {
  const result = jsonAt(reply, 'result');
  return typeof result === 'string' && /^0x[\da-f]{1,64}$/i.test(result)
    ? BigInt(result)
    : undefined;
}
