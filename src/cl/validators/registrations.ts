// Builder registrations come in JSON or SSZ, and Prysm takes only JSON. When a node refuses SSZ, it
// gets the same registrations in JSON. The signature covers the values, not their encoding.

import { headerValue, withoutHeaders } from '../../http/headers.js';
import type { NodeResponse } from '../../proxy/response.js';
import type { NodeRequest } from '../../upstream/upstream.js';
import { readNodeError } from '../errors.js';

/** Fee recipient (20), gas limit (8), timestamp (8), public key (48), signature (96). */
export const REGISTRATION = { size: 180, keyAt: 36, keySize: 48 };
/** In JSON they take 50 MB. */
const MAX_REGISTRATIONS = 110_000;

/** The request in JSON, if it holds registrations in SSZ and the node could not read that. */
export function retryInJson(request: NodeRequest, response: NodeResponse): NodeRequest | null {
  const { path, headers, body } = request;
  const { size } = REGISTRATION;
  const isSsz = /octet-stream/i.test(headerValue(headers, 'content-type') ?? '');
  if (!isSsz || !path.includes('/register_validator') || !body?.length) return null;
  if (body.length % size !== 0 || body.length > size * MAX_REGISTRATIONS) return null;
  // A node that names the items it rejects has read them all.
  const isUnread = response.status === 400 && readNodeError(response).failures.length === 0;
  if (response.status !== 415 && !isUnread) return null;

  const items = Array.from({ length: body.length / size }, (_, index) => {
    const item = body.subarray(index * size);
    const hex = (from: number, to: number): string => `0x${item.toString('hex', from, to)}`;
    const message = {
      fee_recipient: hex(0, 20),
      gas_limit: String(item.readBigUInt64LE(20)),
      timestamp: String(item.readBigUInt64LE(28)),
      pubkey: hex(36, 84),
    };
    return { message, signature: hex(84, size) };
  });
  return {
    ...request,
    headers: [...withoutHeaders(headers, 'content-type'), 'content-type', 'application/json'],
    body: Buffer.from(JSON.stringify(items)),
  };
}
