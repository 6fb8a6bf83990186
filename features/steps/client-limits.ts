import assert from 'node:assert/strict';
import { Then, When } from '@cucumber/cucumber';
import { TOKEN } from '../../test/kit/chain.js';
import {
  HttpClient,
  RawConnection,
  type RpcReply,
  type SocketClient,
} from '../../test/kit/clients.js';
import { perScenario } from '../support/per-scenario.js';
import { READ_CALL } from '../support/reads.js';
import { until } from '../../test/kit/until.js';
import type { World } from '../support/world.js';

const MB = 1_000_000;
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
