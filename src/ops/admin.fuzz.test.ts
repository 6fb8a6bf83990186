import fc from 'fast-check';
import { expect, test } from 'vitest';
import { fuzzRuns } from '../lib/fuzz.fixture.js';
import { readAdminPath } from './admin.js';

function reference(path: string) {
  if (path === '/admin/reload') return { action: 'reload' };
  if (path === '/admin/restart') return { action: 'restart' };
  const unpin = /^\/admin\/(el|cl)\/unpin$/.exec(path);
  if (unpin) return { action: 'unpin', layer: unpin[1] };
  const match = /^\/admin\/(el|cl)\/([^/]+)\/(drain|undrain|pin)$/.exec(path);
  try {
    return match && { action: match[3], layer: match[1], node: decodeURIComponent(match[2]) };
  } catch {
    return null;
  }
}

const segment = fc.oneof(
  fc.constantFrom('reload', 'restart', 'unpin', 'drain', 'undrain', 'pin', '', '%', '%2F'),
  fc.string({ unit: 'grapheme' }).map(encodeURIComponent),
  fc.string(),
);
const path = fc
  .tuple(
    fc.constantFrom('/admin/el', '/admin/cl', '/admin', '/x/el', 'admin/el'),
    fc.array(segment, { maxLength: 3 }),
  )
  .map(([start, rest]) => [start, ...rest].join('/'));

test('an admin path is read as a plain pattern reads it', () => {
  fc.assert(
    fc.property(path, (text) => void expect(readAdminPath(text)).toEqual(reference(text))),
    fuzzRuns(2000),
  );
});
