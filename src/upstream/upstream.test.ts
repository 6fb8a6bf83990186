import { expect, it } from 'vitest';
import { requestTarget } from './upstream.js';

it.each([
  ['/', '', '', '/'],
  ['/v3/key/', 'a=1', '', '/v3/key/?a=1'],
  ['/', '', '/eth/v1/x?b=2', '/eth/v1/x?b=2'],
  ['/base/', 'a=1', '/eth/v1/x', '/base/eth/v1/x?a=1'],
  ['/base', 'a=1', '/eth/v1/x?b=2&b=3', '/base/eth/v1/x?a=1&b=2&b=3'],
])('joins %s, query "%s" and "%s"', (path, query, appended, target) => {
  expect(requestTarget({ path, query }, appended)).toBe(target);
});
