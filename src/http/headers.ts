// Header lists in the flat form that node:http and undici both take, which costs no object.

/** Header names and values in turn: `[name, value, name, value]`. Names are lower case. */
export type HeaderList = readonly string[];

/** The first value of the header with this lower-case name. */
export function headerValue(headers: HeaderList, name: string): string | undefined {
  for (let i = 0; i < headers.length; i += 2) if (headers[i] === name) return headers[i + 1];
  return undefined;
}

/** The list without the headers of these lower-case names. */
export function withoutHeaders(headers: HeaderList, ...names: readonly string[]): string[] {
  return headers.filter((_, i) => !names.includes(headers[i - (i % 2)] ?? ''));
}

const HOP_BY_HOP = new Set([
  'connection',
  'keep-alive',
  'proxy-authenticate',
  'proxy-authorization',
  'proxy-connection',
  'te',
  'trailer',
  'transfer-encoding',
  'upgrade',
]);

/** Whether a header belongs to one connection, by its lower-case name or by `Connection`'s list. */
export function isHopByHop(name: string, connection: string | undefined): boolean {
  if (HOP_BY_HOP.has(name)) return true;
  if (connection === undefined || connection === 'keep-alive') return false;
  return connection.split(',').some((token) => token.trim().toLowerCase() === name);
}

/** How long Retry-After asks to wait, as seconds or as a date; null if it is absent or neither. */
export function retryAfterMs(headers: HeaderList, wallNow: number): number | null {
  const value = headerValue(headers, 'retry-after')?.trim() ?? '';
  const ms = /^\d+(\.\d+)?$/.test(value) ? Number(value) * 1000 : Date.parse(value) - wallNow;
  return Number.isNaN(ms) ? null : Math.max(ms, 0);
}
