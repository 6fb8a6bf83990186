// Beacon event streams: listeners, the faults of streams, and what listeners get.
import assert from 'node:assert/strict';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Given, Then, When } from '@cucumber/cucumber';
import {
  blockEvent,
  checkpoint,
  finalizedEvent,
  headEvent,
  headV2Event,
  reorgEvent,
} from '../../test/kit/beacon-logic.js';
import { branchOf, type Block } from '../../test/kit/chain.js';
import type { EventClient } from '../../test/kit/clients.js';
import { eventually, until } from '../../test/kit/until.js';
import { perScenario } from '../support/per-scenario.js';
import { EVENTS_PATH, isOldHeader } from '../support/traffic.js';
import type { World } from '../support/world.js';

const CHAIN_TOPICS = ['block', 'head', 'finalized_checkpoint'];

const ODD_EVENT = ': a note\r\nid: 7\r\nevent:attestation\r\ndata: {"note":\r\ndata: "é"}\r\n\r\n';

const state = perScenario(() => ({
  listeners: [] as EventClient[],
  firstBlock: 0,
  orphan: null as Block | null,
}));

const listener = (world: World): EventClient =>
  state(world).listeners[0] ?? assert.fail('nobody listens');

const dataOf = (client: EventClient, topic: string): Record<string, unknown>[] =>
  client.events(topic).map(({ data }) => data);

const timesAsked = (world: World, name: string, wanted: string): number =>
  world.beaconNode(name).server.requests.filter(({ path }) => path === wanted).length;

async function listen(world: World, topics: readonly string[]): Promise<void> {
  const client = await world.eventStream(topics);
  assert.equal((await client.opened).statusCode, 200);
  state(world).listeners.push(client);
  state(world).firstBlock = world.beaconChain.head.number + 1;
}

function assertLevel(world: World, client: EventClient, hasOrphans = false): void {
  const chain = world.beaconChain;
  const canonical = branchOf(chain.head, state(world).firstBlock).map(blockEvent);
  const blocks = dataOf(client, 'block');
  assert.deepEqual(hasOrphans ? blocks.slice(-canonical.length) : blocks, canonical);

  const heads = dataOf(client, 'head');
  assert.deepEqual(heads.at(-1), headEvent(chain, chain.head));
  const numbers = heads.map((head) => {
    const block = chain.byHash(String(head.block)) ?? assert.fail('a head that never was');
    assert.deepEqual(head, headEvent(chain, block));
    return block.number;
  });
  const rising = [...new Set(numbers)].sort((a, b) => a - b);
  if (!hasOrphans) assert.deepEqual(numbers, rising, 'a head repeats, or goes back');
  assert.equal(client.ended, null);
}

// Listeners

Given(
  /^(?:a listener|(\d+) listeners) to (?:the chain|"([^"]*)")$/,
  async function (this: World, count: number | null, list: string | null) {
    const topics = list?.split(',') ?? CHAIN_TOPICS;
    await Promise.all(Array.from({ length: count ?? 1 }, () => listen(this, topics)));
  },
);

Given('another listener to {string} that never reads', async function (this: World, topic: string) {
  const response = await this.http.open(`${EVENTS_PATH}?topics=${topic}`);
  response.on('error', () => {});
  this.defer(() => response.destroy());
});

When('the listeners leave', function (this: World) {
  for (const client of state(this).listeners) client.close();
});

// The chain

When(
  '{string} is killed, and its last {int} blocks give way to {int} that {string} follows',
  function (this: World, dead: string, depth: number, length: number, next: string) {
    this.beaconNode(dead).server.kill();
    state(this).orphan = this.beaconChain.head;
    this.beaconChain.reorg(depth, length);
    this.beaconNode(next).view.follow();
  },
);

When(
  '{string} is killed, and {int} blocks pass at once',
  function (this: World, name: string, blocks: number) {
    this.beaconNode(name).server.kill();
    this.beaconChain.mine(blocks);
  },
);

When(
  '{int} blocks are produced, one for each few probes of {string}',
  async function (this: World, count: number, name: string) {
    const probes = (): number => timesAsked(this, name, '/eth/v1/node/health');
    for (let i = 0; i < count; i++) {
      this.beaconChain.mine();
      const wanted = probes() + 8;
      await until(() => probes() >= wanted, `probes of ${name}`);
    }
  },
);

When(
  "the beacon chain's last {int} blocks give way to {int} others",
  function (this: World, depth: number, length: number) {
    state(this).orphan = this.beaconChain.head;
    this.beaconChain.reorg(depth, length);
  },
);

Given("the beacon chain's fork is {string}", function (this: World, fork: string) {
  this.beaconChain.fork = fork;
});

When('a block is produced whose payload only "b" has', function (this: World) {
  this.beaconNode('a').logic.hasPayloads = false;
  this.beaconChain.mine();
});

// Faults

When('{string} loses every other event', function (this: World, name: string) {
  const { logic } = this.beaconNode(name);
  const emit = logic.emit.bind(logic);
  const counts = new Map<string, number>();
  logic.emit = (topic, data) => {
    const count = (counts.get(topic) ?? 0) + 1;
    counts.set(topic, count);
    if (count % 2 === 0) emit(topic, data);
  };
});

When('{string} sends its events late', function (this: World, name: string) {
  const { logic } = this.beaconNode(name);
  const emit = logic.emit.bind(logic);
  logic.emit = (topic, data) => void setTimeout(() => emit(topic, data), 350).unref();
});

When(
  '{string} announces that epoch {int} is finalized',
  function (this: World, name: string, epoch: number) {
    const event = finalizedEvent({ epoch, block: this.beaconChain.head });
    this.beaconNode(name).logic.emit('finalized_checkpoint', event);
  },
);

Given(
  '{names} answer their config with a web page, the first time after start-up',
  function (this: World, names: string[]) {
    for (const name of names) {
      const remove = this.beaconNode(name).server.intercept(({ path }) => {
        if (path !== '/eth/v1/config/spec' || state(this).listeners.length === 0) return undefined;
        remove();
        return { status: 200, body: '<html>Back soon</html>' };
      });
    }
  },
);

When('the open event streams of {string} die silently', function (this: World, name: string) {
  this.beaconNode(name).logic.streams.clear();
});

Given('{string} withholds the headers of event streams', function (this: World, name: string) {
  this.beaconNode(name).withholdsHeaders = true;
});

Given(
  '{string} does not know the topic {string}',
  function (this: World, name: string, topic: string) {
    this.beaconNode(name).logic.topics.delete(topic);
  },
);

Given(
  '{string} dies after serving {int} old headers',
  function (this: World, name: string, count: number) {
    const { server } = this.beaconNode(name);
    let left = count;
    server.intercept((request) => {
      if (!isOldHeader(request) || left-- > 0) return undefined;
      server.kill();
      return 'handled';
    });
  },
);

async function trickle(world: World, name: string, text: string): Promise<void> {
  const { streams } = world.beaconNode(name).logic;
  await until(() => streams.size > 0, 'an event stream');
  for (const character of text) {
    for (const stream of streams) stream.write(character);
    await nextTurn();
  }
}

When(
  '{string} writes an event in an odd form, a byte at a time',
  function (this: World, name: string) {
    return trickle(this, name, ODD_EVENT);
  },
);

When('{string} dies in the middle of an event', async function (this: World, name: string) {
  await trickle(this, name, 'event: block\ndata: {"slot":"101","blo');
  this.beaconNode(name).server.kill();
});

When(
  '{string} announces attestations until a slow listener is dropped',
  async function (this: World, name: string) {
    const response = await listener(this).opened;
    const filler = 'x'.repeat(64 * 1024);
    let received = 0;
    response.on('data', (text: string) => (received += text.length));
    for (let round = 1; (await this.metric('vixy_slow_clients_dropped_total')) === 0; round++) {
      assert.ok(round <= 100, 'nobody was dropped');
      for (let i = 0; i < 8; i++) this.beaconNode(name).logic.emit('attestation', { filler });
      await until(() => received > round * 8 * filler.length, 'the other listener to keep up');
    }
  },
);

// What listeners get

Then('the listener has heard of {int} more blocks', async function (this: World, count: number) {
  const slot = this.beaconChain.head.slot + count;
  await until(() => Number(dataOf(listener(this), 'block').at(-1)?.slot) >= slot, `slot ${slot}`);
});

Then(
  /^(?:the|every) listener is level with the (chain|new branch)$/,
  async function (this: World, what: string) {
    assert.ok(state(this).listeners.length > 0, 'nobody listens');
    await eventually(() => {
      for (const client of state(this).listeners) assertLevel(this, client, what === 'new branch');
    });
  },
);

Then('the listener has the latest finalized checkpoint, once', async function (this: World) {
  const latest = finalizedEvent(checkpoint(this.beaconChain, this.beaconChain.head));
  await eventually(() => {
    const events = dataOf(listener(this), 'finalized_checkpoint');
    assert.deepEqual(events.at(-1), latest);
    assert.equal(new Set(events.map(({ epoch }) => epoch)).size, events.length);
  });
});

Then(
  'the listener has heard of one reorg, {int} slots deep, to the head',
  async function (this: World, depth: number) {
    const event = reorgEvent(this.beaconChain, state(this).orphan!, this.beaconChain.head);
    assert.equal(event.depth, String(depth));
    await eventually(() => assert.deepEqual(dataOf(listener(this), 'chain_reorg'), [event]));
  },
);

Then(
  /^the listener has heard of (?:no reorg|(\d+) reorg in all)$/,
  function (this: World, count: number | null) {
    assert.equal(dataOf(listener(this), 'chain_reorg').length, count ?? 0);
  },
);

Then('the listener has the head as head_v2, and none twice', async function (this: World) {
  await eventually(() => {
    const heads = dataOf(listener(this), 'head_v2');
    assert.deepEqual(heads.at(-1), headV2Event(this.beaconChain, this.beaconChain.head));
    assert.equal(new Set(heads.map(({ data }) => data.block)).size, heads.length);
  });
  assert.equal(listener(this).ended, null);
});

Then("the listener's payload statuses are {string}", async function (this: World, list: string) {
  const statuses = () => dataOf(listener(this), 'head_v2').map(({ data }) => data.payload_status);
  await eventually(() => assert.deepEqual(statuses(), list.split(',')));
});

Then('{string} streams nothing but {string}', function (this: World, name: string, topic: string) {
  const streams = [...this.beaconNode(name).logic.streams];
  assert.deepEqual(
    streams.map(({ topics }) => topics),
    [[topic]],
  );
});

Then(
  'the listener gets the announced block, though {string} dies and {string} has it only later',
  async function (this: World, dead: string, next: string) {
    const root = await until(() => dataOf(listener(this), 'head').at(-1)?.block, 'a head');
    this.beaconNode(dead).server.kill();
    const response = this.http.request(`/eth/v2/beacon/blocks/${root}`);
    await until(() => timesAsked(this, next, `/eth/v1/beacon/headers/${root}`) >= 3, 'a wait');
    this.beaconNode(next).view.follow();
    assert.equal((await response).status, 200);
  },
);

Then('the listener gets exactly those bytes', async function (this: World) {
  await eventually(() => assert.equal(listener(this).text, ODD_EVENT));
});

Then('the listener gets a comment', async function (this: World) {
  await eventually(() => assert.match(listener(this).text, /^:.*\n\n$/));
  assert.equal(listener(this).ended, null);
});

Then(
  'the listener was told that {string} serves it, unbuffered',
  async function (this: World, name: string) {
    const { headers } = await listener(this).opened;
    assert.equal(headers['content-type'], 'text/event-stream');
    assert.equal(headers['x-accel-buffering'], 'no');
    assert.equal(headers['x-vixy-node'], name);
  },
);

Then(
  'an attestation that {string} announces reaches the listener',
  async function (this: World, name: string) {
    this.beaconNode(name).logic.emit('attestation', { from: name });
    await until(() => listener(this).text.endsWith(`data: {"from":"${name}"}\n\n`));
  },
);

Then(
  "the listener's stream ends, counted as {string}",
  async function (this: World, cause: string) {
    await until(() => listener(this).ended, 'the end of the stream');
    assert.match(listener(this).text, /: stream ended: .+\n\n$/);
    assert.equal(await this.metric('vixy_broken_streams_total', { layer: 'cl', cause }), 1);
  },
);

Then("{string} carries the listener's attestations", async function (this: World, name: string) {
  await until(() => {
    this.beaconNode(name).logic.emit('attestation', { from: name });
    return listener(this).text.includes(`data: {"from":"${name}"}\n\n`);
  }, `an attestation from ${name}`);
});

// What it costs

Then('{string} carries an event stream', async function (this: World, name: string) {
  await until(() => this.beaconNode(name).logic.streams.size > 0, `a stream from ${name}`);
});

Then(
  '{string} has {int} event stream(s) open',
  async function (this: World, name: string, count: number) {
    await eventually(() => assert.equal(this.beaconNode(name).logic.streams.size, count));
  },
);

Then(
  '{string} was asked once for the topics {names}, uncompressed',
  function (this: World, name: string, topics: string[]) {
    const asked = this.beaconNode(name).server.requests.filter(({ path }) => path === EVENTS_PATH);
    assert.deepEqual(
      asked.map(({ query }) => query.getAll('topics')),
      [topics],
    );
    assert.equal(asked[0]?.headers['accept-encoding'], undefined);
  },
);

Then('{string} was asked for no old header twice', function (this: World, name: string) {
  const paths = this.beaconNode(name)
    .server.requests.filter(isOldHeader)
    .map(({ path }) => path);
  assert.ok(paths.length > 0);
  assert.deepEqual(paths, [...new Set(paths)]);
});
