import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { gunzipSync } from 'node:zlib';
import { Given, Then, type DataTable } from '@cucumber/cucumber';
import type { RpcReply } from '../../test/kit/clients.js';
import { interceptReads, READ_CALL, READ_PATH, readsAt, sendRead } from '../support/reads.js';
import { PATIENCE_MS, until } from '../../test/kit/until.js';
import { exchange, WAYS } from '../support/ways.js';
import type { World } from '../support/world.js';

Then(
  'these ids come back as they were sent, alone and in a batch, on both transports:',
  async function (this: World, table: DataTable) {
    for (const id of table.raw().flat()) {
      for (const way of WAYS) {
        const wrap = (text: string): string => (way.includes('batch') ? `[${text}]` : text);
        const call = `{"jsonrpc":"2.0","id":${id},"method":"net_version"}`;
        const reply = `{"jsonrpc":"2.0","id":${id},"result":"1"}`;
        assert.equal(await exchange(this, way, wrap(call)), wrap(reply), way);
      }
    }
  },
);

Then(
  'an oddly laid out call and its oddly laid out reply pass through {string} byte for byte',
  async function (this: World, name: string) {
    const call =
      '{ "params":["\\u00e9é", 1.10], "method":"web3_clientVersion",\n"id":1,"jsonrpc":"2.0"}';
    const reply = '{"result": {"z":1.0,"a":"\\/é","error":null},\t"id":1, "jsonrpc":"2.0"}';
    const headers = { 'content-type': 'application/json; charset=utf-8' };
    const node = this.node(name);
    const remove = interceptReads(node, () => ({ status: 200, headers, body: reply }));
    const response = await this.http.post('/el', call);
    assert.equal(response.text, reply);
    assert.equal(response.headers['content-type'], headers['content-type']);
    assert.equal(await exchange(this, 'over WebSocket', call), reply);
    assert.deepEqual(
      readsAt(node).map(({ body }) => body.toString()),
      [call, call],
    );
    remove();
  },
);

Then(
  'a notification reaches {string} and gets no reply, on both transports',
  async function (this: World, name: string) {
    const notification = '{"jsonrpc":"2.0","method":"eth_gasPrice"}';
    const client = await this.socket();
    for (const message of [notification, `[${notification}]`]) {
      const { status, text } = await this.http.post('/el', message);
      assert.deepEqual([status, text], [200, '']);
      client.socket.send(message);
    }
    await until(() => this.elNode(name).callsOf('eth_gasPrice').length === 4);
    await client.call('net_version');
    assert.equal(client.messages.length, 1, client.messages.join('\n'));
  },
);

Then(
  "a client that accepts gzip gets the node's gzip, and one that does not gets plain text",
  async function (this: World) {
    const plain = await this.http.post('/el', READ_CALL);
    const packed = await this.http.post('/el', READ_CALL, { 'accept-encoding': 'gzip' });
    assert.equal(plain.headers['content-encoding'], undefined);
    assert.equal(packed.headers['content-encoding'], 'gzip');
    assert.equal(gunzipSync(packed.body).toString(), plain.text);
  },
);

Then(
  'two sockets with the same ids get only their own replies, though {string} answers out of order',
  async function (this: World, name: string) {
    const ids = Array.from({ length: 20 }, (_, id) => id);
    const clients = [await this.socket(), await this.socket()];
    const waiting: (() => void)[] = [];
    this.elNode(name).interceptCall(({ method }) => {
      if (method !== 'eth_call') return undefined;
      return new Promise((resolve) => waiting.push(() => resolve(undefined)));
    });
    for (const id of ids) {
      for (const [owner, { socket }] of clients.entries()) {
        const params = [{ data: `${owner}:${id}` }];
        socket.send(JSON.stringify({ jsonrpc: '2.0', id, method: 'eth_call', params }));
      }
    }
    await until(() => waiting.length === 2 * ids.length);
    for (const release of waiting.reverse()) release();
    for (const [owner, { messages }] of clients.entries()) {
      await until(() => messages.length >= ids.length);
      const replies = messages.map((text) => JSON.parse(text) as RpcReply);
      assert.deepEqual(
        replies.map(({ id, result }) => [id, result]).sort(),
        ids.map((id) => [id, `${owner}:${id}`]).sort(),
      );
    }
  },
);

Then(
  '{names} requests reach {string} with their path and query',
  async function (this: World, methods: string[], name: string) {
    const url = `${READ_PATH}?id=1,2&id=0x%41b&empty=&next=a/../b`;
    for (const method of methods) {
      assert.equal((await this.http.request(`/cl${url}`, { method })).node, name);
      const seen = readsAt(this.node(name)).at(-1);
      assert.deepEqual([seen?.method, seen?.url], [method, url]);
    }
  },
);

Then(
  'an SSZ body and its Eth headers pass through {string} both ways',
  async function (this: World, name: string) {
    const node = this.node(name);
    const [sent, returned] = [randomBytes(200_000), randomBytes(200_000)];
    const type = 'application/octet-stream';
    const up = { 'content-type': type, accept: type, 'eth-consensus-version': 'fulu' };
    const down = { 'content-type': type, 'eth-consensus-version': 'fulu', 'eth-yet-to-come': '1' };
    const remove = interceptReads(node, () => ({ status: 200, headers: down, body: returned }));
    const response = await sendRead(this.http, 'cl', { headers: up, body: sent });
    remove();
    const seen = readsAt(node).at(-1);
    assert.ok(seen?.body.equals(sent) && response.body.equals(returned), 'a body was changed');
    for (const [key, value] of Object.entries(up)) assert.equal(seen?.headers[key], value);
    for (const [key, value] of Object.entries(down)) assert.equal(response.headers[key], value);
  },
);

Then(
  /^the statuses ([\d, and]+) of "([^"]*)" reach the client$/,
  async function (this: World, list: string, name: string) {
    for (const status of list.split(/\D+/).map(Number)) {
      const remove = interceptReads(this.node(name), () => ({ status }));
      const response = await sendRead(this.http, 'cl');
      remove();
      assert.deepEqual([response.status, response.node], [status, name]);
    }
  },
);

Given(
  '{string} is reached by a URL with a path, a query and a password',
  function (this: World, name: string) {
    const node = this.node(name);
    node.server.basePath = '/v3/project';
    const url = `${node.server.url.replace('//', '//user:p%40ss@')}?key=abc`;
    this.config.setFor(node, node.layer === 'el' ? 'http_url' : 'url', url);
  },
);

Then(
  '{string} gets its own Host, path, query and credentials, and no hop-by-hop header',
  async function (this: World, name: string) {
    const node = this.node(name);
    const hopByHop = {
      'x-hop': '1',
      te: 'trailers',
      'keep-alive': 'timeout=9',
      'proxy-authorization': 'x',
    };
    const headers = {
      ...hopByHop,
      connection: 'keep-alive, x-hop',
      host: 'localhost',
      'x-api-key': 'mine',
    };
    const response = await sendRead(this.http, node.layer, { headers });
    assert.equal(response.status, 200, response.text);
    const seen = readsAt(node).at(-1) ?? assert.fail('no read arrived');
    assert.equal(seen.url, `/v3/project${node.layer === 'cl' ? READ_PATH : ''}?key=abc`);
    assert.equal(seen.headers.host, `127.0.0.1:${node.server.port}`);
    assert.equal(seen.headers.authorization, `Basic ${btoa('user:p@ss')}`);
    assert.equal(seen.headers['x-api-key'], 'key-of-the-node');
    for (const key of Object.keys(hopByHop)) assert.equal(seen.headers[key], undefined, key);
  },
);

Then(
  '{int} reads in a row reach {string} over a handful of connections',
  async function (this: World, count: number, name: string) {
    const { layer, server } = this.node(name);
    const before = server.connections;
    for (let i = 0; i < count; i++) assert.equal((await sendRead(this.http, layer)).status, 200);
    assert.ok(server.connections - before <= 10, `${server.connections - before} connections`);
  },
);

Then(
  '{int} MB that {string} offers as the file {string} reach the client under that name',
  async function (this: World, size: number, name: string, file: string) {
    const body = randomBytes(size * 1_000_000);
    const disposition = `attachment; filename="${file}"`;
    interceptReads(this.node(name), (_, { socket }) => {
      const head = `Content-Length: ${body.length}\r\nContent-Disposition: ${disposition}`;
      socket?.write(`HTTP/1.1 200 OK\r\n${head}\r\n\r\n`, 'latin1');
      socket?.end(body);
      return 'handled';
    });
    const response = await sendRead(this.http, 'cl', { signal: AbortSignal.timeout(PATIENCE_MS) });
    assert.equal(response.headers['content-disposition'], disposition);
    assert.ok(response.body.equals(body));
  },
);
