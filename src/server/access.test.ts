import { expect, it } from 'vitest';
import { parseConfig } from '../config/load.js';
import { EL_NODE } from '../config/problems.fixture.js';
import { Access, canonicalBeaconPath } from './access.js';

const access = new Access(parseConfig(EL_NODE, 'config.toml', {}));

it.each([
  ['POST', '/', 403],
  ['POST', '/?x=1', 403],
  ['GET', '/', undefined],
  ['POST', '/eth/v1/beacon/blocks', undefined],
])(
  "answers %s %s with %s, as a beacon node's URL may take JSON-RPC too",
  (method, path, status) => {
    expect(access.checkBeaconPath(method, path)?.status).toBe(status);
  },
);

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

it.each([
  ['https://app.example.org', true],
  ['https://a.b.example.org', true],
  ['http://app.localhost:3000', true],
  ['https://example.org', false],
  ['https://badexample.org', false],
  ['https://app.example.org.other.example', false],
  ['https://app.example.org:8443', false],
  ['http://app.example.org', false],
])('takes %s for a subdomain of a wildcard origin: %s', (origin, isAllowed) => {
  const origins = 'cors_origins = ["HTTPS://*.Example.org:443/", "http://*.localhost:3000"]';
  const wild = new Access(parseConfig(`[server]\n${origins}\n${EL_NODE}`, 'c.toml', {}));
  expect(wild.checkOrigin({ origin }, true) === null).toBe(isAllowed);
});
