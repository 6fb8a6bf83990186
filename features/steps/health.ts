import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { Given, Then, When } from '@cucumber/cucumber';
import type { Intercept } from '../../test/kit/node-server.js';
import type { Response } from '../../test/kit/clients.js';
import type { StatusEvent } from '../../test/kit/daemon.js';
import { until } from '../../test/kit/until.js';
import type { World } from '../support/world.js';

function probesOf(world: World, name: string): number {
  return world
    .node(name)
    .server.requests.filter(
      ({ path, body }) => path === '/eth/v1/node/health' || body.includes('eth_blockNumber'),
    ).length;
}

async function awaitProbes(world: World, name: string, count: number): Promise<void> {
  const wanted = probesOf(world, name) + count;
  await until(() => probesOf(world, name) >= wanted, `${count} more probes of ${name}`);
}

function request(world: World, layer: string): Promise<Response> {
  return layer === 'beacon'
    ? world.http.request('/cl/eth/v1/node/version')
    : world.http.post('/el', { jsonrpc: '2.0', id: 1, method: 'web3_clientVersion' });
}

async function eventsOf(world: World, kind: string): Promise<StatusEvent[]> {
  return (await world.status()).events.filter((event) => event.kind === kind);
}

Given('{names} is/are back at block 0', function (this: World, names: string[]) {
  for (const { view } of names.map((name) => this.node(name))) {
    view.stay(view.chain.genesis);
    view.forgetOthers();
  }
});

Given('{string} is slow to answer', function (this: World, name: string) {
  this.node(name).server.intercept(() => sleep(150, undefined));
});

Given('{string} tells nothing but its height', function (this: World, name: string) {
  this.elNode(name).logic.dialect.lacks = ['eth_chainId', 'eth_syncing', 'eth_getBlockByNumber'];
});

When(
  /^"([^"]*)" reports that it is (syncing|optimistic|without its execution node)$/,
  function (this: World, name: string, state: string) {
    const { logic } = this.beaconNode(name);
    if (state === 'syncing') logic.health = 206;
    else logic.syncing[state === 'optimistic' ? 'is_optimistic' : 'el_offline'] = true;
  },
);

const body = (text: string) => () => ({ status: 200, body: text });
const height = (result: unknown, id = 1) => body(JSON.stringify({ jsonrpc: '2.0', id, result }));

function* endless(): Generator<string> {
  for (;;) yield ' '.repeat(65_536);
}

const NONSENSE: Record<string, Intercept> = {
  'a web page': body('<html><h1>Welcome</h1></html>'),
  'invalid JSON': body('{"jsonrpc": 2.0.0}'),
  null: height(null),
  'a negative height': height('-0x5'),
  'an enormous height': height(`0x${'f'.repeat(64)}`),
  'a height of a billion': height('0x3b9aca00'),
  'an unknown id': height('0x64', 77),
  'an endless body': (_, response) => {
    Readable.from(endless()).pipe(response);
    return 'handled';
  },
};

When('{string} answers its probes with {}', function (this: World, name: string, kind: string) {
  const answer = NONSENSE[kind] ?? assert.fail(`unknown nonsense: ${kind}`);
  this.node(name).server.intercept((asked, response) =>
    asked.body.includes('eth_blockNumber') ? answer(asked, response) : undefined,
  );
});

When(
  '{string} fails and recovers {int} time(s)',
  async function (this: World, name: string, times: number) {
    for (let i = 0; i < times; i++) {
      for (const fault of [503, null]) {
        this.node(name).server.fault = fault;
        await until(async () => (await this.statusOf(name)).is_healthy === (fault === null));
      }
    }
  },
);

When('{string} is probed {int} more times', function (this: World, name: string, count: number) {
  return awaitProbes(this, name, count);
});

Then(
  '{string} is probed {int} more times while one probe of {string} hangs',
  async function (this: World, name: string, count: number, hung: string) {
    const before = probesOf(this, hung);
    await awaitProbes(this, name, count);
    assert.ok(probesOf(this, hung) - before <= 1);
  },
);

Then('{names} has/have never been healthy', async function (this: World, names: string[]) {
  const events = await eventsOf(this, 'health');
  for (const name of names) {
    const causes = events.filter(({ node }) => node === name).map(({ cause }) => cause);
    assert.ok(causes.length > 0 && !causes.includes('healthy'), `${name}: ${causes.join()}`);
  }
});

Then('the active nodes so far were {names}', async function (this: World, names: string[]) {
  const actives = (await eventsOf(this, 'switch')).map(({ node }) => node);
  assert.deepEqual(actives, names);
});

Then('the last switch had the cause {string}', async function (this: World, cause: string) {
  assert.equal((await eventsOf(this, 'switch')).at(-1)?.cause, cause);
});

Then(
  /^the next (execution|beacon) request is served by "([^"]*)"$/,
  async function (this: World, layer: string, name: string) {
    const { status, node } = await request(this, layer);
    assert.deepEqual({ status, node }, { status: 200, node: name });
  },
);

Then(/^the (execution|beacon) layer turns requests away$/, async function (this: World, layer) {
  const { status, text } = await request(this, layer);
  assert.equal(status, 503);
  assert.match(text, /no healthy/);
});

Then('the execution layer serves block {int}', async function (this: World, number: number) {
  assert.equal((await this.http.call('eth_blockNumber')).result, `0x${number.toString(16)}`);
});
