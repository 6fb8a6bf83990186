import assert from 'node:assert/strict';
import { pipeline } from 'node:stream/promises';
import { gzipSync } from 'node:zlib';
import { Given, Then, When } from '@cucumber/cucumber';
import { RawConnection, type RpcReply } from '../../test/kit/clients.js';
import { interceptReads, READ_CALL } from '../support/reads.js';
import { eventually, until } from '../../test/kit/until.js';
import { exchange } from '../support/ways.js';
import type { World } from '../support/world.js';

const MB = 1_000_000;
const NET_VERSION = '{"jsonrpc":"2.0","id":1,"method":"net_version"}';

const callOf = (megabytes: number): string => NET_VERSION.padEnd(megabytes * MB);
const emptyObjects = (megabytes: number): string => `[${'{},'.repeat((megabytes * MB) / 3)}{}]`;
const batchOf = (calls: number): string => `[${Array(calls).fill(NET_VERSION).join(',')}]`;

/** Stamped out of one template, because the nodes share this process and must not stall. */
function registrations(count: number): Buffer {
  const zeros = (bytes: number): string => `0x${'00'.repeat(bytes)}`;
  const message = {
    pubkey: zeros(48),
    fee_recipient: zeros(20),
    gas_limit: '36000000',
    timestamp: '1700000000',
  };
  const item = `,${JSON.stringify({ message, signature: zeros(96) })}`;
  const body = Buffer.alloc(count * item.length + 1, item);
  const pubkey = item.indexOf('0x') + 2;
  for (let i = 0; i < count; i++) body.write(String(i).padStart(8, '0'), i * item.length + pubkey);
  body.write('[');
  body.write(']', body.length - 1);
  return body;
}

async function assertServed(world: World, megabytes: number): Promise<void> {
  const response = await world.http.post('/el', callOf(megabytes));
  assert.equal(response.json<RpcReply>().result, '1', response.text);
}

async function assertOneError(world: World, message: string, key: string): Promise<void> {
  for (const way of ['over HTTP', 'over WebSocket'] as const) {
    const text = await exchange(world, way, message);
    assert.ok((JSON.parse(text) as RpcReply).error?.message.includes(key), text.slice(0, 300));
  }
}

Given("the daemon's heap is capped at {int} MB", function (this: World, size: number) {
  this.nodeFlags.push(`--max-old-space-size=${size}`);
});

Then('a call of {int} MB is served', async function (this: World, size: number) {
  await assertServed(this, size);
});

Then('a call of {int} MB is served in the end', async function (this: World, size: number) {
  await eventually(() => assertServed(this, size));
});

Then(
  /^a (call|beacon request) of (\d+) MB is refused as too large, whether announced, chunked or compressed$/,
  async function (this: World, kind: string, size: string) {
    const path = kind === 'call' ? '/el' : '/cl/eth/v1/beacon/pool/attestations';
    const body = callOf(Number(size));
    const open = (header: string): RawConnection =>
      this.own(new RawConnection(this.url)).sendHead(
        `POST ${path} HTTP/1.1`,
        'Host: localhost',
        header,
      );

    // Neither body ever ends, so the refusal cannot have waited for the rest.
    assert.equal(await open(`Content-Length: ${body.length}`).status(), 413);
    const chunked = open('Transfer-Encoding: chunked');
    chunked.socket.write(`${body.length.toString(16)}\r\n${body}\r\n`);
    assert.equal(await chunked.status(), 413);

    // A client that sends all before it reads must see the refusal too, and not a reset.
    const whole = await this.http.post(path, body);
    const gigabytes = Buffer.concat(Array(200).fill(gzipSync(body)) as Buffer[]);
    const packed = await this.http.post(path, gigabytes, { 'content-encoding': 'gzip' });
    for (const { status, text } of [whole, packed]) {
      assert.equal(status, 413, text);
      assert.match(
        text,
        kind === 'call' ? /"error".*max_body_size/ : /"code":413.*max_cl_body_size/,
      );
    }
  },
);

Then(
  'a WebSocket message of {int} MB closes its own socket as too large',
  async function (this: World, size: number) {
    const client = await this.socket();
    client.socket.send(callOf(size));
    assert.equal((await until(() => client.closed)).code, 1009);
  },
);

Then('a batch of {int} calls is served', async function (this: World, calls: number) {
  const replies = (await this.http.post('/el', batchOf(calls))).json<RpcReply[]>();
  assert.equal(replies.filter(({ result }) => result === '1').length, calls);
});

Then(
  'a batch of {int} calls gets one error that names {string}, on both transports',
  async function (this: World, calls: number, key: string) {
    await assertOneError(this, batchOf(calls), key);
  },
);

Then(
  'a call nested {int} deep gets one error that names {string}, on both transports',
  async function (this: World, depth: number, key: string) {
    await assertOneError(this, READ_CALL.replace('[]', '['.repeat(depth) + ']'.repeat(depth)), key);
  },
);

Then(
  '{int} validator registrations reach {string} in one request',
  async function (this: World, count: number, name: string) {
    const body = registrations(count);
    const response = await this.http.post('/cl/eth/v1/validator/register_validator', body);
    assert.equal(response.status, 200, response.text);
    const received = this.beaconNode(name).logic.validatorState.get('register_validator');
    assert.ok(received?.some((request) => request.body.equals(body)));
  },
);

Then(
  'a reply of {int} MB from {string} reaches a socket',
  async function (this: World, size: number, name: string) {
    const body = JSON.stringify({ jsonrpc: '2.0', id: 7, result: 'x'.repeat(size * MB) });
    const remove = interceptReads(this.node(name), () => ({ status: 200, body }));
    const text = await exchange(this, 'over WebSocket', READ_CALL).finally(remove);
    assert.ok(text === body, text.slice(0, 300));
  },
);

Then(
  'an endless reply from {string} gives a socket an error that names {string}',
  async function (this: World, name: string, key: string) {
    function* endless(): Generator<string> {
      for (;;) yield ' '.repeat(65_536);
    }
    interceptReads(this.node(name), (_, response) => {
      pipeline(endless, response).catch(() => {});
      return 'handled';
    });
    const text = await exchange(this, 'over WebSocket', READ_CALL);
    assert.ok((JSON.parse(text) as RpcReply).error?.message.includes(key), text);
  },
);

When(
  '{int} MB of empty objects are the parameters of {names}',
  async function (this: World, size: number, methods: string[]) {
    for (const { layer, server } of this.nodes.values()) {
      if (layer === 'el')
        server.intercept(({ body }) => (body.length > MB ? { status: 413 } : undefined));
    }
    for (const method of methods) {
      const kind = method === 'eth_subscribe' ? '"logs",' : '';
      const call = `{"jsonrpc":"2.0","id":1,"method":"${method}","params":[${kind}{"topics":${emptyObjects(size)}}]}`;
      assert.match(await exchange(this, 'over WebSocket', call), /"error"/, method);
    }
  },
);

When(
  '{int} MB of empty objects are posted to {names}',
  async function (this: World, size: number, kinds: string[]) {
    for (const kind of kinds) {
      const response = await this.http.post(`/cl/eth/v1/validator/${kind}`, emptyObjects(size));
      assert.ok(response.status < 500, response.text);
    }
  },
);
