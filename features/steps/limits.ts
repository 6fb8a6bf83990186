// Input at and past the limits: sizes, what would fill the heap, crowds and overload.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import { Given, Then, When } from '@cucumber/cucumber';
import { quantity, TOKEN } from '../../test/kit/chain.js';
import {
  HttpClient,
  RawConnection,
  type Response,
  type RpcReply,
  type SocketClient,
} from '../../test/kit/clients.js';
import { until } from '../../test/kit/until.js';
import { perScenario } from '../support/per-scenario.js';
import { interceptReads, READ_CALL, readsAt, sendRead } from '../support/reads.js';
import { callOfSize } from '../support/requests.js';
import { exchange } from '../support/ways.js';
import type { World } from '../support/world.js';

// Sizes

const MB = 1_000_000;

const flatObjects = (megabytes: number): string => `[${'{},'.repeat((megabytes * MB) / 3)}{}]`;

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

Given("the daemon's heap is capped at {int} MB", function (this: World, size: number) {
  this.nodeFlags.push(`--max-old-space-size=${size}`);
});

Then(
  /^a (call|beacon request) of (\d+) MB is refused as too large, whether announced, chunked or compressed$/,
  async function (this: World, kind: string, size: string) {
    const path = kind === 'call' ? '/el' : '/cl/eth/v1/beacon/pool/attestations';
    const body = callOfSize(Number(size));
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
    client.socket.send(callOfSize(size));
    assert.equal((await until(() => client.closed)).code, 1009);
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

When(
  '{int} MB of empty objects are the parameters of {names}',
  async function (this: World, size: number, methods: string[]) {
    for (const { layer, server } of this.nodes.values()) {
      if (layer === 'el')
        server.intercept(({ body }) => (body.length > MB ? { status: 413 } : undefined));
    }
    for (const method of methods) {
      const kind = method === 'eth_subscribe' ? '"logs",' : '';
      const call = `{"jsonrpc":"2.0","id":1,"method":"${method}","params":[${kind}{"topics":${flatObjects(size)}}]}`;
      assert.match(await exchange(this, 'over WebSocket', call), /"error"/, method);
    }
  },
);

When(
  '{int} MB of empty objects are posted to {names}',
  async function (this: World, size: number, kinds: string[]) {
    for (const kind of kinds) {
      const response = await this.http.post(`/cl/eth/v1/validator/${kind}`, flatObjects(size));
      assert.ok(response.status < 500, response.text);
    }
  },
);

// Input within every limit on bytes, which would fill the heap if the proxy kept it as it came.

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
    // Node's parser takes many seconds over four million chunks, and longer on a busy machine.
    assert.match(await connection.ended(80_000), /^HTTP\/1.1 200 .*"result"/s);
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
  'a socket gets one reply when {string} sends {int} for its call',
  async function (this: World, name: string, count: number) {
    const body = `[${'{"result":1},'.repeat(count - 1)}{"result":1}]`;
    interceptReads(this.node(name), () => ({ status: 200, body }));
    const reply = JSON.parse(await exchange(this, 'over WebSocket', READ_CALL)) as RpcReply;
    assert.equal(reply.id, 7);
  },
);

// Crowds and slow clients

const RETRY_LATER = /^HTTP\/1.1 503 [^]*\r\nretry-after: \d+\r\n/i;

const POST = ['POST /el HTTP/1.1', 'Host: localhost'];

const UPGRADE = [
  ...['GET /el/ws HTTP/1.1', 'Host: localhost', 'Connection: Upgrade', 'Upgrade: websocket'],
  ...['Sec-WebSocket-Version: 13', `Sec-WebSocket-Key: ${btoa('sixteen byte key')}`],
];

const crowd = perScenario(() => ({
  connections: [] as RawConnection[],
  slow: null as SocketClient | null,
}));

function join(world: World): RawConnection {
  const connection = world.own(new RawConnection(world.url));
  crowd(world).connections.push(connection);
  return connection;
}

/** Takes all that the limit allows, is refused one more, gives one back and gets it again. */
async function fill(
  client: HttpClient | SocketClient,
  { take, params, giveBack }: { take: string; params: unknown[]; giveBack: string },
  limit: number,
  key: string,
): Promise<void> {
  let id: unknown;
  for (let i = 0; i < limit; i++) assert.ok((id = (await client.call(take, params)).result));
  const refusal = await client.call(take, params);
  assert.ok(refusal.error?.message.includes(key), JSON.stringify(refusal));
  assert.equal((await client.call(giveBack, [id])).result, true);
  assert.ok((await client.call(take, params)).result);
}

When(
  '{int} clients each send most of a {int} MB body and stall',
  function (this: World, count: number, size: number) {
    for (let i = 0; i < count; i++) {
      join(this)
        .sendHead(...POST, `Content-Length: ${size * MB}`)
        .socket.write(' '.repeat(size * MB - 1));
    }
  },
);

Then(
  'at least {int} of the stalled clients are told to retry later',
  async function (this: World, count: number) {
    const { connections } = crowd(this);
    await until(
      () => connections.filter(({ text }) => RETRY_LATER.test(text)).length >= count,
      () => `refusals, with ${JSON.stringify(connections.map(({ text }) => text))}`,
    );
  },
);

When(/^(?:the stalled clients|those sockets) leave$/, function (this: World) {
  for (const connection of crowd(this).connections) connection.close();
});

Then(
  'clients that send nothing, or drip their headers or their body, are cut off',
  async function (this: World) {
    const [silent, inHeaders] = [join(this), join(this)];
    inHeaders.socket.write(`${POST.join('\r\n')}\r\nX-Slow: `);
    const inBody = join(this).sendHead(...POST, 'Content-Length: 100000');
    const drip = setInterval(
      () => [inHeaders, inBody].forEach(({ socket }) => socket.write('1')),
      50,
    );
    this.defer(() => clearInterval(drip));
    // The wait is shorter than the default limits, so it is the configured ones that act.
    await until(() => [silent, inHeaders, inBody].every(({ isClosed }) => isClosed), undefined, {
      timeoutMs: 9000,
    });
    assert.equal(await inBody.status(), 408);
  },
);

Then(
  'fewer than {int} of {int} further sockets are let in, and the rest are told to retry later',
  async function (this: World, limit: number, count: number) {
    let admitted = 0;
    for (let i = 0; i < count; i++) {
      const connection = join(this).sendHead(...UPGRADE);
      await until(() => connection.text.includes('\r\n\r\n') || connection.isClosed);
      if (connection.text.startsWith('HTTP/1.1 101')) admitted++;
      else assert.match(connection.text, RETRY_LATER);
    }
    assert.ok(admitted > 0 && admitted < limit, `${admitted} were let in`);
  },
);

Then('a new socket is let in', async function (this: World) {
  await until(async () => (await (await this.socket()).call('net_version')).result);
});

Then('the status and the metrics are served on a new connection', async function (this: World) {
  for (const path of ['/status', '/metrics', '/health']) {
    assert.equal((await this.own(new HttpClient(this.url)).request(path)).status, 200, path);
  }
});

Then(
  'of {int} calls at once on one socket, {int} get an error that names {string}',
  async function (this: World, count: number, refused: number, key: string) {
    const client = await this.socket();
    for (let id = 0; id < count; id++) client.socket.send(READ_CALL.replace('7', String(id)));
    await until(() => client.messages.length >= refused, 'the refusals');
    const replies = client.messages.map((text) => JSON.parse(text) as RpcReply);
    assert.deepEqual(
      replies.map(({ id, error }) => [id, error?.message.includes(key)]),
      Array.from({ length: refused }, (_, index) => [count - refused + index, true]),
    );
  },
);

Then(
  'a socket gets {int} subscriptions, then an error that names {string}',
  async function (this: World, limit: number, key: string) {
    const methods = { take: 'eth_subscribe', params: ['newHeads'], giveBack: 'eth_unsubscribe' };
    await fill(await this.socket(), methods, limit, key);
    await (await this.socket()).subscribe('newHeads');
  },
);

Then(
  'clients get {int} filters, then an error that names {string}',
  async function (this: World, limit: number, key: string) {
    const methods = { take: 'eth_newBlockFilter', params: [], giveBack: 'eth_uninstallFilter' };
    await fill(this.http, methods, limit, key);
  },
);

When(
  'one subscriber to logs stops reading while another keeps up with {int} MB of them',
  async function (this: World, size: number) {
    const [slow, quick] = [await this.socket(), await this.socket()];
    crowd(this).slow = slow;
    await slow.subscribe('logs', {});
    const logs = quick.events(await quick.subscribe('logs', {}));
    slow.socket.pause();
    for (let sent = 1; sent <= size; sent++) {
      this.chain.mine(1, [{ address: TOKEN, topics: [], data: `0x${'0'.repeat(MB)}` }]);
      await until(() => logs.length === sent || quick.closed, `log ${sent}`);
      assert.equal(quick.closed, null);
    }
  },
);

Then('the one that stopped is closed with a reason', async function (this: World) {
  const slow = crowd(this).slow ?? assert.fail('nobody stopped reading');
  slow.socket.resume();
  assert.match((await until(() => slow.closed)).reason, /slow/i);
});

// Overload

const PROBE_TIMEOUT_MS = 2000;

const flood = perScenario((): Response[] => []);

When(
  '{int} reads of the {word} layer arrive at once',
  function (this: World, count: number, layer: string) {
    for (let i = 0; i < count; i++) {
      sendRead(this.http, layer === 'beacon' ? 'cl' : 'el').then(
        (response) => flood(this).push(response),
        () => {},
      );
    }
  },
);

Then('{int} of them are told to retry later', async function (this: World, count: number) {
  const responses = flood(this);
  await until(
    () => responses.length >= count,
    () => `${count} refusals, with ${responses.length}`,
  );
  const refusals = responses
    .splice(0)
    .map(({ status, headers }) => [status, Number(headers['retry-after']) > 0]);
  assert.deepEqual(refusals, Array(count).fill([503, true]));
});

Then('the other {int} are answered', async function (this: World, count: number) {
  const responses = flood(this);
  await until(() => responses.length >= count);
  assert.deepEqual(
    responses.map(({ status }) => status),
    Array(count).fill(200),
  );
});

When(
  'the daemon stands still for longer than a probe may take, while {string} answers one',
  async function (this: World, name: string) {
    await new Promise<void>((resolve) => {
      const remove = this.node(name).server.intercept(() => {
        remove();
        this.daemon.signal('SIGSTOP');
        // The answer must find the daemon stopped.
        return sleep(100).then(() => void resolve());
      });
    });
    await sleep(PROBE_TIMEOUT_MS + 200);
    this.daemon.signal('SIGCONT');
  },
);
