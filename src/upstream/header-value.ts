import type { HeaderList } from './upstream.js';

/** The first value of the header with this lower-case name. */
export function headerValue(headers: HeaderList, name: string): string | undefined {
  for (let i = 0; i < headers.length; i += 2) if (headers[i] === name) return headers[i + 1];
  return undefined;
}

/** The list without the headers of these lower-case names. */
export function withoutHeaders(headers: HeaderList, ...names: readonly string[]): string[] {
  return headers.filter((_, i) => !names.includes(headers[i - (i % 2)] ?? ''));
}
