import type { Call } from '../../jsonrpc/envelope.js';
import { byteAt, OPEN_ARRAY, skipSpace, skipValue } from '../../jsonrpc/scan-json.js';

/** The JSON text of a call's first positional parameter. Parsed, it could fill the heap. */
export function firstParam({ params }: Call): Buffer | undefined {
  if (params === undefined || byteAt(params, 0) !== OPEN_ARRAY) return undefined;
  const start = skipSpace(params, 1);
  const end = skipValue(params, start, Infinity);
  return end < 0 ? undefined : params.subarray(start, end);
}
