import type { Endpoint } from '../config/config.js';

/** The path and query to ask a node for: its URL's own, with a client's beacon path appended. */
export function requestTarget({ path, query }: Endpoint, appended: string): string {
  const base = appended !== '' && path.endsWith('/') ? path.slice(0, -1) : path;
  if (query === '') return base + appended;
  // The node's query comes first: where a key repeats, servers mostly take the first value.
  const mark = appended.indexOf('?');
  if (mark < 0) return `${base}${appended}?${query}`;
  const rest = appended.slice(mark + 1);
  return `${base}${appended.slice(0, mark)}?${query}${rest === '' ? '' : '&'}${rest}`;
}
