import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Given, Then } from '@cucumber/cucumber';
import { hashOf } from '../../test/kit/chain.js';
import { certificate } from '../../test/kit/certificate.js';
import { eventually, until } from '../../test/kit/until.js';
import type { World } from '../support/world.js';

const certificateFile = (world: World): string => join(world.folder, 'node.pem');

Given(
  '{names} speak(s) TLS with a certificate for {string}',
  async function (this: World, names: string[], address: string) {
    const tls = certificate(address);
    writeFileSync(certificateFile(this), tls.cert);
    for (const { server } of names.map((name) => this.node(name))) {
      server.kill();
      server.tls = tls;
      await server.start();
    }
  },
);

Given('NODE_EXTRA_CA_CERTS names that certificate', function (this: World) {
  this.env.NODE_EXTRA_CA_CERTS = certificateFile(this);
});

Given(
  '{string} has the WebSocket URL of {string}',
  function (this: World, name: string, other: string) {
    this.config.setFor(this.elNode(name), 'ws_url', this.elNode(other).wsUrl);
  },
);

Then('no request has reached {names}', function (this: World, names: string[]) {
  for (const { server } of names.map((name) => this.node(name))) {
    assert.ok(server.connections > 0, 'vixy never tried');
    assert.deepEqual(server.requests, []);
  }
});

Then(
  'a pending transaction of {string} reaches a subscriber',
  async function (this: World, name: string) {
    const { logic } = this.elNode(name);
    const client = await this.socket();
    const events = client.events(await client.subscribe('newPendingTransactions'));
    await until(() => logic.subscriptions.count('newPendingTransactions'));
    const hash = logic.addTransaction(hashOf('pending'));
    await until(() => events.includes(hash));
  },
);

Then(
  'a subscriber makes the status blame the certificate of the WebSocket of {string}',
  async function (this: World, name: string) {
    await (await this.socket()).subscribe('newHeads');
    await eventually(async () =>
      assert.match(String((await this.statusOf(name)).ws_problem), /certificate/),
    );
  },
);
