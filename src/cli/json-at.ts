import { field, parseJson } from '../jsonrpc/json.js';

/** The value at these keys of a JSON body; undefined if it is not JSON or has no such value. */
export function jsonAt(body: Buffer, ...keys: readonly string[]): unknown {
  return field(parseJson(body), ...keys);
}
