import { expect, it } from 'vitest';
import { canonicalBeaconPath } from './beacon-path.js';

it.each([
  ['/eth/v1/node/health?a=../b', '/eth/v1/node/health'],
  ['/ETH/v2/%64ebug;x=1/heads/', '/eth/v2/debug/heads'],
  ['/', '/'],
  ['/eth/../admin', null],
  ['/eth/%252e%252e/admin', null],
  ['/eth/..;/admin', null],
  ['//host/eth', null],
  ['/eth/v2%2fdebug', null],
  ['/eth\\v2', null],
  ['/eth/%zz', null],
])('reads %s as %s', (target, canonical) => {
  expect(canonicalBeaconPath(target)).toBe(canonical);
});
