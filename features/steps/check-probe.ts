import assert from 'node:assert/strict';
import { Given, Then } from '@cucumber/cucumber';
import type { World } from '../support/world.js';

for (const [phrase, status, body] of [
  ['refuses the host name as geth does', 403, 'invalid host specified\n'],
  ['refuses the host name as Besu does', 403, '{"message":"Host not authorized."}'],
  ['wants a token as an engine port does', 401, 'missing token\n'],
] as const) {
  Given(`{string} ${phrase}`, function (this: World, name: string) {
    this.node(name).server.intercept(() => ({ status, body }));
  });
}

Given('{string} does not upgrade to a WebSocket', function (this: World, name: string) {
  this.elNode(name).hasWebSocket = false;
});

Given('{string} reports its health as still syncing', function (this: World, name: string) {
  this.node(name).server.intercept(({ path }) =>
    path === '/eth/v1/node/health' ? { status: 206 } : undefined,
  );
});

Given(
  'the URLs of {string} and {string} are swapped',
  function (this: World, execution: string, beacon: string) {
    this.config.setFor(this.elNode(execution), 'http_url', this.beaconNode(beacon).server.url);
    this.config.setFor(this.beaconNode(beacon), 'url', this.elNode(execution).server.url);
  },
);

Given(
  '{string} has the key {string} in its URL, and quotes it in an error',
  function (this: World, name: string, key: string) {
    const { server } = this.elNode(name);
    server.basePath = `/${key}`;
    server.intercept(({ url }) => {
      const error = { code: -32000, message: `unknown key ${url}` };
      return { status: 200, body: JSON.stringify({ jsonrpc: '2.0', id: 1, error }) };
    });
  },
);

Then('{names} were asked nothing', function (this: World, names: string[]) {
  for (const name of names) assert.equal(this.node(name).server.connections, 0);
});
