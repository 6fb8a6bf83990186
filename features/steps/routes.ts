import assert from 'node:assert/strict';
import { Then, type DataTable } from '@cucumber/cucumber';
import { RawConnection, type RpcReply } from '../../test/kit/clients.js';
import { READ_CALL } from '../support/reads.js';
import { exchange } from '../support/ways.js';
import type { World } from '../support/world.js';

const BAD_MESSAGES: Record<string, string> = {
  'text that is not JSON': 'hello',
  'a call that is cut short': READ_CALL.slice(0, -10),
  'nothing at all': '',
  'a bare number': '42',
  'an empty batch': '[]',
  'a call without a method': '{"jsonrpc":"2.0","id":1}',
};

Then('calls are served over HTTP at {names}', async function (this: World, paths: string[]) {
  for (const path of paths) {
    const response = await this.http.post(path, READ_CALL);
    assert.equal(response.text, `{"jsonrpc":"2.0","id":7,"result":"${response.node}"}`, path);
  }
});

Then('calls are served over WebSocket at {names}', async function (this: World, paths: string[]) {
  for (const path of paths) {
    assert.equal((await (await this.socket(path)).call('net_version')).result, '1', path);
  }
});

Then('the beacon API is served below {names}', async function (this: World, prefixes: string[]) {
  for (const prefix of prefixes) {
    const response = await this.http.request(`${prefix}/v1/node/version`);
    assert.equal(response.text, `{"data":{"version":"${response.node}"}}`, prefix);
  }
});

Then('nothing is served at {names}', async function (this: World, paths: string[]) {
  for (const path of paths) {
    for (const response of [await this.http.request(path), await this.http.post(path, READ_CALL)]) {
      assert.deepEqual([path, response.status, response.node], [path, 404, undefined]);
    }
    await assert.rejects(this.socket(path), /response: 404/);
  }
});

Then(
  'these messages get a JSON-RPC error over HTTP and over WebSocket:',
  async function (this: World, table: DataTable) {
    const client = await this.socket();
    for (const [name = '', code] of table.rows()) {
      const message = BAD_MESSAGES[name] ?? assert.fail(`no message is called "${name}"`);
      const overHttp = (await this.http.post('/el', message)).text;
      for (const text of [overHttp, await client.exchange(message)]) {
        assert.equal((JSON.parse(text) as RpcReply).error?.code, Number(code), `${name}: ${text}`);
      }
    }
    assert.equal((await client.call('net_version')).result, '1');
  },
);

Then('a request that is not HTTP gets status 400', async function (this: World) {
  assert.equal(await this.own(new RawConnection(this.url)).sendHead('hello?').status(), 400);
});

Then("an unknown beacon path gets the node's own 404", async function (this: World) {
  const response = await this.http.request('/cl/eth/v1/nowhere');
  assert.equal(response.status, 404);
  assert.deepEqual(response.json(), { code: 404, message: 'NOT_FOUND' });
});

Then(
  'a call gets an error under its own id, alone and in a batch, on both transports',
  async function (this: World) {
    const id = '18446744073709551615';
    const call = (text: string): string => READ_CALL.replace('7', text);
    for (const way of ['over HTTP', 'over WebSocket'] as const) {
      const alone = await exchange(this, way, call(id));
      assert.ok(alone.includes(`"id":${id}`) && (JSON.parse(alone) as RpcReply).error, alone);
      const batch = await exchange(this, way, `[${call('"a"')},${call('2')}]`);
      const failed = (JSON.parse(batch) as RpcReply[]).filter((reply) => reply.error);
      assert.deepEqual(new Set(failed.map((reply) => reply.id)), new Set(['a', 2]), batch);
    }
  },
);
