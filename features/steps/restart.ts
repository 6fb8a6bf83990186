// Restarts in place, and what a leaving process does for its clients.
import assert from 'node:assert/strict';
import { Given, Then, When } from '@cucumber/cucumber';
import { HttpClient, type SocketClient } from '../../test/kit/clients.js';
import { until } from '../../test/kit/until.js';
import { perScenario } from '../support/per-scenario.js';
import type { World } from '../support/world.js';

const state = perScenario(() => ({ socket: null as SocketClient | null, heads: [] as unknown[] }));

Given('the config is saved', function (this: World) {
  this.writeConfig();
});

When('the operator restarts vixy with SIGUSR2', async function (this: World) {
  const { daemon } = this;
  const { pid } = daemon;
  this.writeConfig();
  daemon.signal('SIGUSR2');
  await until(() => daemon.pid !== pid, 'a new process to take over', { program: daemon });
});

Then('only the newest process is left', async function (this: World) {
  const { daemon } = this;
  const isAlone = (): boolean => daemon.livePids.join() === String(daemon.successors.at(-1));
  await until(isAlone, 'the old process to end', { program: daemon });
});

Given('a client follows the heads over TLS', async function (this: World) {
  const socket = await this.socket('/el/ws', { rejectUnauthorized: false });
  Object.assign(state(this), { socket, heads: socket.events(await socket.subscribe('newHeads')) });
});

Then('that client gets the next block', async function (this: World) {
  const { hash } = this.chain.mine();
  await until(() => JSON.stringify(state(this).heads).includes(hash), 'the block');
});

Then('that client was closed with code {int}', async function (this: World, code: number) {
  assert.equal((await until(() => state(this).socket?.closed)).code, code);
});

Then(
  'a call on a new connection is answered, with the request to close it',
  async function (this: World) {
    const call = { jsonrpc: '2.0', id: 1, method: 'eth_blockNumber' };
    const { status, headers } = await this.own(new HttpClient(this.url)).post('/el', call);
    assert.deepEqual([status, headers.connection], [200, 'close']);
  },
);
