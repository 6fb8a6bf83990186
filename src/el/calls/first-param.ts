import type { Call } from '../../jsonrpc/envelope.js';

/** The first of a call's positional parameters, parsed. */
export function firstParam({ params }: Call): unknown {
  const list: unknown = params === undefined ? undefined : JSON.parse(params.toString());
  return Array.isArray(list) ? list[0] : undefined;
}
