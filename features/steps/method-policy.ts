import assert from 'node:assert/strict';
import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib';
import { Then, type DataTable } from '@cucumber/cucumber';
import { ask, WAYS } from '../support/ways.js';
import type { World } from '../support/world.js';

const call = (members: string): string => `{"jsonrpc":"2.0","id":1,${members},"params":["hidden"]}`;
const DENIED = call('"method":"debug_setHead"');

const DISGUISES: Record<string, string> = {
  'an escape in its name': call('"method":"\\u0064ebug_setHead"'),
  'an escape in its key': call('"\\u006dethod":"debug_setHead"'),
  'a repeated key': call('"method":"net_version","method":"debug_setHead"'),
  'a repeated key with an escape': call('"method":"net_version","m\\u0065thod":"debug_setHead"'),
  'a key in another letter case': call('"method":"net_version","Method":"debug_setHead"'),
  'only a key in another letter case': call('"METHOD":"debug_setHead"'),
  'a space before its name': call('"method":" debug_setHead"'),
  'a tab after its name': call('"method":"net_version\\t"'),
  'a second value after the first': `{"jsonrpc":"2.0","id":1,"method":"net_version"} ${DENIED}`,
  'having no id': DENIED.replace('"id":1,', ''),
  'a batch inside a batch': `[[${DENIED}]]`,
};

function assertNeverSent(world: World, text: string, why: string): void {
  for (const { server } of world.nodes.values()) {
    const sent = server.requests.filter(
      ({ body, headers }) => body.includes(text) || headers['content-encoding'],
    );
    assert.deepEqual(
      sent.map(({ body }) => body.toString()),
      [],
      why,
    );
  }
}

Then('{names} is/are refused in every way', async function (this: World, methods: string[]) {
  for (const method of methods) {
    for (const way of WAYS) {
      const params = method === 'eth_subscribe' ? ['newHeads'] : [];
      const reply = await ask(this, way, method, params);
      assert.ok(reply.error?.message.includes(method), `${way}: ${JSON.stringify(reply)}`);
    }
    assertNeverSent(this, method, method);
  }
});

Then('{names} is/are served in every way', async function (this: World, methods: string[]) {
  for (const method of methods) {
    for (const way of WAYS) assert.ok((await ask(this, way, method)).result, `${method} ${way}`);
  }
});

Then(
  'a denied call never reaches {string}, when it is disguised by:',
  async function (this: World, name: string, table: DataTable) {
    const client = await this.socket();
    for (const disguise of table.raw().flat()) {
      const alone = DISGUISES[disguise] ?? assert.fail(`no disguise is called "${disguise}"`);
      for (const message of [alone, `[${alone}]`]) {
        const { text } = await this.http.post('/el', message);
        if (message.includes('"id"')) {
          assert.match(text, /"error"/, disguise);
          assert.match(await client.exchange(message), /"error"/, disguise);
        } else client.socket.send(message);
        assert.equal((await client.call('web3_clientVersion')).result, name);
        assertNeverSent(this, 'hidden', disguise);
      }
    }
  },
);

Then(
  'a denied call never reaches {string}, when it is compressed',
  async function (this: World, name: string) {
    const encodings = { gzip: gzipSync, deflate: deflateSync, br: brotliCompressSync };
    for (const [encoding, compress] of Object.entries(encodings)) {
      const { text } = await this.http.post('/el', compress(DENIED), {
        'content-encoding': encoding,
      });
      assert.match(text, /"error"/, encoding);
      assertNeverSent(this, 'hidden', `${encoding} reached ${name}`);
    }
  },
);
