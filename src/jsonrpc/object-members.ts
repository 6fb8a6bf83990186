import { decodeString } from './decode-string.js';
import { byteAt, eachMember, OPEN_OBJECT, skipSpace } from './scan-json.js';

/** The JSON text of each member, as slices of `json`. Null unless it is one well-formed object. */
export function objectMembers(json: Buffer): Map<string, Buffer> | null {
  const at = skipSpace(json, 0);
  if (byteAt(json, at) !== OPEN_OBJECT) return null;
  const members = new Map<string, Buffer>();
  const objectEnd = eachMember(json, at, Infinity, {
    member(keyStart, keyEnd, start, end) {
      members.set(decodeString(json, keyStart, keyEnd), json.subarray(start, end));
    },
  });
  return objectEnd >= 0 && skipSpace(json, objectEnd) === json.length ? members : null;
}
