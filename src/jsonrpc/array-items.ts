import { byteAt, eachItem, OPEN_ARRAY, skipSpace, skipValue } from './scan-json.js';

/** The JSON text of each item, as slices of `json`. Null unless it is one well-formed array. */
export function arrayItems(json: Buffer): Buffer[] | null {
  const start = skipSpace(json, 0);
  if (byteAt(json, start) !== OPEN_ARRAY) return null;
  const items: Buffer[] = [];
  const end = eachItem(json, start, (at) => {
    const itemEnd = skipValue(json, at, Infinity);
    if (itemEnd >= 0) items.push(json.subarray(at, itemEnd));
    return itemEnd;
  });
  return end >= 0 && skipSpace(json, end) === json.length ? items : null;
}
