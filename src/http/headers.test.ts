import { expect, it } from 'vitest';
import { retryAfterMs } from './headers.js';

const NOW = Date.UTC(2030, 0, 1);

it.each([
  ['10', 10_000],
  [' 0.5 ', 500],
  ['Tue, 01 Jan 2030 00:00:07 GMT', 7000],
  ['Mon, 31 Dec 2029 00:00:00 GMT', 0],
  ['soon', null],
  ['', null],
])('reads Retry-After: %s', (value, ms) => {
  expect(retryAfterMs(['retry-after', value], NOW)).toBe(ms);
});
