import assert from 'node:assert/strict';
import { Given, Then, When } from '@cucumber/cucumber';
import { HttpClient, type SocketClient } from '../../test/kit/clients.js';
import { perScenario } from '../support/per-scenario.js';
import { READ_CALL, readsAt } from '../support/reads.js';
import { eventually, until } from '../../test/kit/until.js';
import type { World } from '../support/world.js';

const caller = perScenario(() => ({ client: null as SocketClient | null }));

Given('a WebSocket call is waiting at {string}', async function (this: World, name: string) {
  const before = readsAt(this.node(name)).length;
  const client = (caller(this).client = await this.socket());
  client.socket.send(READ_CALL);
  await until(() => readsAt(this.node(name)).length > before, `the call to reach ${name}`);
});

When(
  /^vixy is told to stop with (SIGTERM|SIGINT)$/,
  function (this: World, signal: NodeJS.Signals) {
    this.daemon.signal(signal);
  },
);

Then('it reports that it is not ready', async function (this: World) {
  // A load balancer's check comes on a connection of its own.
  await eventually(async () => {
    const { status, text } = await this.own(new HttpClient(this.url)).request('/ready');
    assert.equal(status, 503);
    assert.match(text, /shut|stop/i);
  });
});

Then(
  'the WebSocket call gets its answer before the socket closes with code {int}',
  async function (this: World, code: number) {
    const client = caller(this).client ?? assert.fail('no call was made');
    assert.equal((await until(() => client.closed)).code, code);
    assert.match(client.messages.join('\n'), /^\{"jsonrpc":"2.0","id":7,"result":"\w+"\}$/);
  },
);

Then('vixy ends with exit code {int}', async function (this: World, code: number) {
  assert.equal(await this.daemon.ended(), code);
});
