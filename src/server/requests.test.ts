import { expect, it } from 'vitest';
import { forwardedHeaders } from './requests.js';

it.each([
  ['gzip, deflate, br', 'gzip, deflate, br'],
  ['gzip, deflate, br, zstd', 'gzip, deflate, br'],
  ['GZIP;q=0.5, ZSTD', 'GZIP;q=0.5'],
  ['*', 'identity'],
  ['snappy, brx', 'identity'],
])('offers a node only codings that the proxy can read: %s', (accepted, offered) => {
  const passing = forwardedHeaders({ 'accept-encoding': accepted }, undefined, null);
  expect(passing).toEqual(['accept-encoding', offered]);
});
