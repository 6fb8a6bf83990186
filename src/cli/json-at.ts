import { isTable } from '../config/is-table.js';

/** The value at these keys of a JSON body; undefined if it is not JSON or has no such value. */
export function jsonAt(body: Buffer, ...keys: readonly string[]): unknown {
  try {
    const document: unknown = JSON.parse(body.toString());
    return keys.reduce((value, key) => (isTable(value) ? value[key] : undefined), document);
  } catch {
    return undefined;
  }
}
