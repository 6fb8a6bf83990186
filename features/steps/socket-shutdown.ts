import assert from 'node:assert/strict';
import { Then } from '@cucumber/cucumber';
import { until } from '../../test/kit/until.js';
import type { World } from '../support/world.js';

Then(
  'a call and a subscription that hang on {string} both get an error when vixy stops',
  async function (this: World, name: string) {
    const { server } = this.elNode(name);
    const client = await this.socket();
    await client.result('eth_getBalance', [`0x${'11'.repeat(20)}`, 'latest']);
    server.freeze();
    const replies = Promise.all([
      client.call('eth_getCode', [`0x${'11'.repeat(20)}`, 'latest']),
      client.call('eth_subscribe', ['syncing']),
    ]);
    await until(() => server.requests.some(({ body }) => body.includes('eth_getCode')), 'the call');
    await until(() => server.requests.some(({ headers }) => headers['upgrade']), 'the upgrade');
    this.daemon.signal('SIGTERM');
    for (const { error } of await replies) assert.match(error?.message ?? '', /shutting down/);
    assert.equal((await until(() => client.closed)).code, 1001);
  },
);
