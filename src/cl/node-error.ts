import type { Answer } from '../forward/job.js';
import { field } from '../jsonrpc/json-value.js';
import { parseJson } from '../jsonrpc/parse-json.js';
import { decodeBody } from '../upstream/decode-body.js';
import { asUint } from './beacon-values.js';

const MAX_ERROR_BYTES = 4 * 1024 * 1024;

/** A node's complaint about one item of a list. */
export interface ItemFailure {
  readonly index: number | null;
  readonly message: string;
  readonly original: unknown;
}

export interface NodeError {
  readonly json: unknown;
  readonly message: string;
  readonly failures: readonly ItemFailure[];
}

/** Reads an answer with an error status. A body that is not the API's JSON is the message. */
export function readNodeError({ headers, body }: Answer): NodeError {
  const text = decodeBody(headers, body, MAX_ERROR_BYTES) ?? Buffer.alloc(0);
  const json = parseJson(text);
  const listed = field(json, 'failures');
  const failures = (Array.isArray(listed) ? listed : []).map((original: unknown) => ({
    index: asUint(field(original, 'index')),
    message: messageOf(original) ?? '',
    original,
  }));
  return { json, message: messageOf(json) ?? text.toString(), failures };
}

function messageOf(value: unknown): string | null {
  const message = field(value, 'message');
  return typeof message === 'string' ? message : null;
}
