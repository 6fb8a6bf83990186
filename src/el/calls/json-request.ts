import type { HeaderList } from '../../http/headers.js';
import type { Call } from '../../jsonrpc/request.js';
import type { NodeRequest } from '../../upstream/upstream.js';

/** geth answers 415 without it, and reth to most parameters after it. */
export const JSON_HEADERS: HeaderList = ['content-type', 'application/json'];

export function jsonRequest(body: Buffer, headers: HeaderList): NodeRequest {
  return { method: 'POST', path: '', headers, body };
}

/** A call that the proxy makes up. `params` and `id` are JSON text. */
export function makeCall(method: string, params: string, id: string): Call {
  const head = `{"jsonrpc":"2.0","id":${id},"method":${JSON.stringify(method)},"params":`;
  const bytes = Buffer.from(`${head}${params}}`);
  return { kind: 'call', method, id, bytes, params: bytes.subarray(Buffer.byteLength(head), -1) };
}
