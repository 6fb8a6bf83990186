import { likelyMeant, nearest } from './nearest.js';
import type { KeyPath } from './problem.js';
import { validKeys } from './schema.js';

const RIGHT_FORMS = new Map([
  [
    ' el_nodes',
    'write [[el.primary]] or [[el.backup]] in place of [[el_nodes]], with name, http_url and ws_url, and no is_primary',
  ],
  [' cl_nodes', 'write [[cl]] in place of [[cl_nodes]], with name and url'],
  ['[[cl]] primary', '[[cl]] cannot be mixed with tiers; write [[cl.primary]] in place of [[cl]]'],
  ['[[cl]] backup', '[[cl]] cannot be mixed with tiers; write [[cl.primary]] in place of [[cl]]'],
  ['[[cl]] ws_url', 'a beacon node has no WebSocket; remove the key'],
]);

/** What to write in place of a key that its table does not take. */
export function explainUnknownKey(table: KeyPath, key: string): string {
  const name = table.filter((part) => typeof part === 'string').join('.');
  const header = name && (typeof table.at(-1) === 'number' ? `[[${name}]]` : `[${name}]`);
  const rightForm = RIGHT_FORMS.get(`${header} ${key}`);
  if (rightForm !== undefined) return `unknown key; ${rightForm}`;
  if (key === 'is_primary') {
    return 'unknown key; the header sets the tier, as in [[el.primary]] and [[el.backup]]';
  }

  const ownKeys = validKeys.get(header) ?? [];
  const homes = [...validKeys]
    .filter(([home, keys]) => home !== '' && !home.includes('backup') && keys.includes(key))
    .map(([home]) => home);
  if (homes.length === 0) return `unknown key; did you mean ${nearest(key, ownKeys) ?? ''}?`;
  const guess = likelyMeant(key, ownKeys);
  return guess === undefined
    ? `unknown key here; it goes under ${homes.join(' or ')}`
    : `unknown key here; did you mean ${guess}, or should it go under ${homes.join(' or ')}?`;
}
