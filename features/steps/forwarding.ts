// Routes, and how requests and replies pass through, tidy or not.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { gunzipSync, gzipSync } from 'node:zlib';
import { Given, Then, type DataTable } from '@cucumber/cucumber';
import { RawConnection, type RpcReply } from '../../test/kit/clients.js';
import { PATIENCE_MS, until } from '../../test/kit/until.js';
import { interceptReads, READ_CALL, READ_PATH, readsAt, sendRead } from '../support/reads.js';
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
    const call = '{ "params":["\\u00e9é", 1.10], "method":"web3_sha3",\n"id":1,"jsonrpc":"2.0"}';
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

// Routes and bad requests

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

// Requests as people really write them

interface Habit {
  readonly version?: string;
  /** Null leaves it out. */
  readonly type?: string | null;
  readonly header?: string;
  readonly body?: (text: string) => Buffer | string;
}

const BOM = '\uFEFF';

const chunk = (text: string): string => `${text.length.toString(16)}\r\n${text}\r\n`;

const HABITS: Record<string, Habit> = {
  'no Content-Type': { type: null },
  "curl's default Content-Type": { type: 'application/x-www-form-urlencoded' },
  'a charset suffix': { type: 'application/json; charset=UTF-8' },
  'a byte-order mark': { body: (text) => BOM + text },
  'chunked encoding': {
    header: 'Transfer-Encoding: chunked',
    body: (text) => [text.slice(0, 5), text.slice(5), ''].map(chunk).join(''),
  },
  gzip: { header: 'Content-Encoding: gzip', body: (text) => gzipSync(text) },
  'Expect: 100-continue': { header: 'Expect: 100-continue' },
  'HTTP/1.0': { version: '1.0' },
};

/** Posts with that habit, expects 200, and returns the response as it was on the wire. */
async function post(world: World, name: string, path: string, text: string): Promise<string> {
  const habit = HABITS[name] ?? assert.fail(`no habit is called "${name}"`);
  const { version = '1.1', type = 'application/json', header = '' } = habit;
  const body = Buffer.from(habit.body?.(text) ?? text);
  const lines = [
    `POST ${path} HTTP/${version}`,
    version === '1.1' ? 'Host: localhost\r\nConnection: close' : '',
    type ? `Content-Type: ${type}` : '',
    header,
    header.includes('chunked') ? '' : `Content-Length: ${body.length}`,
  ];
  const connection = world.own(new RawConnection(world.url)).sendHead(...lines.filter(Boolean));
  if (header.startsWith('Expect')) await until(() => connection.text.includes('100 Continue'));
  connection.socket.write(body);
  assert.equal(await connection.status(), 200, `${name}: ${connection.text}`);
  return connection.ended();
}

Then(
  'a call gets the clean answer when it comes with:',
  async function (this: World, table: DataTable) {
    const clean = (await this.http.post('/el', READ_CALL)).text;
    for (const name of table.raw().flat()) {
      const response = await post(this, name, '/el', READ_CALL);
      assert.ok(response.includes(`\r\n${clean}`), `${name}: ${response}`);
    }
  },
);

Then(
  'a WebSocket call gets the clean answer in a binary frame, in fragments and after a byte-order mark',
  async function (this: World) {
    const client = await this.socket();
    const clean = await client.exchange(READ_CALL);
    assert.match(clean, /"result"/);
    assert.equal(await client.exchange(Buffer.from(READ_CALL)), clean);
    client.socket.send(READ_CALL.slice(0, 20), { fin: false });
    assert.equal(await client.exchange(READ_CALL.slice(20)), clean);
    assert.equal(await client.exchange(BOM + READ_CALL), clean);
  },
);

Then(
  'a beacon POST reaches {string} as plain JSON when it comes with:',
  async function (this: World, node: string, table: DataTable) {
    const path = '/eth/v1/beacon/pool/voluntary_exits';
    for (const name of table.raw().flat()) {
      const text = JSON.stringify({ name });
      await post(this, name, `/cl${path}`, text);
      const seen = this.node(node).server.requests.findLast((request) => request.path === path);
      assert.equal(seen?.body.toString(), text, name);
      assert.equal(seen.headers['content-encoding'], undefined, name);
      assert.match(String(seen.headers['content-type']), /^application\/json/, name);
    }
  },
);
