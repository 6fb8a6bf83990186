import assert from 'node:assert/strict';
import { Given, Then } from '@cucumber/cucumber';
import { quantity } from '../../test/kit/chain.js';
import { RawConnection, type RpcReply } from '../../test/kit/clients.js';
import { interceptReads, READ_CALL, readsAt } from '../support/reads.js';
import { until } from '../../test/kit/until.js';
import { exchange } from '../support/ways.js';
import type { World } from '../support/world.js';

// Input within every limit on bytes, which would fill the heap if the proxy kept it as it came.

const MB = 1_000_000;

/** Nested, because no JSON takes more room for each byte once it is parsed. */
function emptyObjects(megabytes: number): string {
  const item = `${'['.repeat(20)}{}${']'.repeat(20)},`;
  return `[${item.repeat((megabytes * MB) / item.length)}{}]`;
}

/** A chunked body: `text` after megabytes of spaces, of which each is a chunk. */
function inTinyChunks(megabytes: number, text: string): Buffer {
  const spaces = Buffer.alloc(megabytes * MB * 6, '1\r\n \r\n');
  return Buffer.concat([
    spaces,
    Buffer.from(`${text.length.toString(16)}\r\n${text}\r\n0\r\n\r\n`),
  ]);
}

async function call(world: World, method: string, params: string): Promise<RpcReply<string>> {
  const body = `{"jsonrpc":"2.0","id":1,"method":"${method}","params":${params}}`;
  return (await world.http.post('/el', body)).json();
}

Given('{string} hangs up on large calls', function (this: World, name: string) {
  this.node(name).server.intercept(({ body }, response) => {
    if (body.length < MB) return undefined;
    response.destroy();
    return 'handled';
  });
});

// Unread, because the nodes share this process, and parsing such a call would stall them all.
Given(
  '{string} answers large calls with {string}',
  function (this: World, name: string, message: string) {
    const reply = JSON.stringify({ jsonrpc: '2.0', id: 1, error: { code: -32000, message } });
    this.node(name).server.intercept(({ body }) =>
      body.length < MB ? undefined : { status: 200, body: reply },
    );
  },
);

Then(
  'a raw transaction with {int} MB of empty objects beside it gets its hash',
  async function (this: World, size: number) {
    const reply = await call(this, 'eth_sendRawTransaction', `["0x02c0",${emptyObjects(size)}]`);
    assert.match(reply.result ?? JSON.stringify(reply), /^0x[\da-f]{64}$/);
  },
);

Then(
  'a query for the newest logs with {int} MB of empty objects in it is told that no node has them',
  async function (this: World, size: number) {
    const toBlock = quantity(this.chain.head.number);
    const params = `[{"topics":${emptyObjects(size)},"toBlock":"${toBlock}"}]`;
    const reply = await call(this, 'eth_getLogs', params);
    assert.match(JSON.stringify(reply), /no node can answer in full/);
  },
);

Then(
  'a call of {int} MB in chunks of one byte is served',
  async function (this: World, size: number) {
    const connection = this.own(new RawConnection(this.url));
    connection.sendHead('POST /el HTTP/1.1', 'Connection: close', 'Transfer-Encoding: chunked');
    connection.socket.write(inTinyChunks(size, READ_CALL));
    assert.match(await connection.ended(), /^HTTP\/1.1 200 .*"result"/s);
  },
);

Then(
  'a reply of {int} MB from {string} in chunks of one byte reaches a socket',
  async function (this: World, size: number, name: string) {
    const reply = '{"jsonrpc":"2.0","id":7,"result":"whole"}';
    interceptReads(this.node(name), (_, { socket }) => {
      socket?.write('HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n');
      socket?.end(inTinyChunks(size, reply));
      return 'handled';
    });
    assert.equal(await exchange(this, 'over WebSocket', READ_CALL), reply);
  },
);

Then(
  '{int} reads whose ids are {int} MB long can wait at {string} together',
  async function (this: World, count: number, size: number, name: string) {
    const body = Buffer.from(READ_CALL.replace('7', `"${'i'.repeat(size * MB)}"`));
    for (let i = 0; i < count; i++) this.http.post('/el', body).catch(() => {});
    await until(() => readsAt(this.node(name)).length === count, `${count} reads at ${name}`);
  },
);

Then(
  'a call whose method name is {int} MB long is refused as invalid',
  async function (this: World, size: number) {
    assert.equal((await call(this, 'm'.repeat(size * MB), '[]')).error?.code, -32600);
  },
);

Then(
  'a socket gets one reply when {string} sends {int} for its call',
  async function (this: World, name: string, count: number) {
    const body = `[${'{"result":1},'.repeat(count - 1)}{"result":1}]`;
    interceptReads(this.node(name), () => ({ status: 200, body }));
    const reply = JSON.parse(await exchange(this, 'over WebSocket', READ_CALL)) as RpcReply;
    assert.equal(reply.id, 7);
  },
);
