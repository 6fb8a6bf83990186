// Nodes: which there are, how they fail, and what they were sent.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { Given, Then, When } from '@cucumber/cucumber';
import type { Intercept } from '../../test/kit/node-server.js';
import type { ScriptedNode } from '../../test/kit/nodes.js';
import { until } from '../../test/kit/until.js';
import type { Answer } from '../support/answers.js';
import { perScenario } from '../support/per-scenario.js';
import { defineSlot, namesIn } from '../support/phrases.js';
import { countAt, EVENTS_PATH, PROBES, type Traffic } from '../support/traffic.js';
import type { World } from '../support/world.js';

Given(
  /^the (backup )?(execution|beacon) nodes? ("[^"]*"(?:(?:, | and )"[^"]*")*)$/,
  async function (this: World, isBackup: string | null, kind: string, list: string) {
    for (const name of namesIn(list)) {
      await this.addNode(kind === 'beacon' ? 'cl' : 'el', name, isBackup ? 'backup' : 'primary');
    }
  },
);

// Faults of the whole node

const faults = perScenario(() => ({
  /** For each node, the functions that end its faults. */
  mends: new Map<ScriptedNode, (() => void)[]>(),
  releases: [] as (() => void)[],
  cancelled: [] as string[],
}));

function onMend(world: World, node: ScriptedNode, mend: () => void): void {
  const { mends } = faults(world);
  mends.set(node, [...(mends.get(node) ?? []), mend]);
}

function failAll(world: World, node: ScriptedNode, fault: number | 'reset'): void {
  node.server.fault = fault;
  onMend(world, node, () => (node.server.fault = null));
}

type Fault = (node: ScriptedNode, world: World) => unknown;

defineSlot<Fault>('fault', [
  [
    '(?:is|are) killed',
    () =>
      ({ server }) =>
        server.kill(),
  ],
  [
    '(?:is|are) restarted',
    () =>
      ({ server }) => {
        server.kill();
        return server.start();
      },
  ],
  [
    '(?:is|are) frozen',
    () =>
      ({ server }) =>
        server.freeze(),
  ],
  [
    '(?:is|are) thawed',
    () =>
      ({ server }) =>
        server.thaw(),
  ],
  [
    'drops? (?:its|their) connections',
    () =>
      ({ server }) =>
        server.dropConnections(),
  ],
  [
    'resets? (?:its|their) connections in mid-response',
    () => (node, world) => failAll(world, node, 'reset'),
  ],
  [
    'go(?:es)? mute',
    () => (node) => {
      (node.layer === 'el' ? node.logic.subscriptions : node.logic).isMute = true;
    },
  ],
  [
    'stops? serving event streams',
    () => (node, world) => {
      intercept(world, node, { has: ({ path }) => path === EVENTS_PATH }, () => ({ status: 503 }));
      node.server.dropConnections();
    },
  ],
  [
    'answers? properly again',
    () => (node, world) => {
      const mends = faults(world).mends.get(node)?.splice(0) ?? [];
      assert.ok(mends.length > 0, `${node.name} has no fault`);
      for (const mend of mends) mend();
    },
  ],
]);

When('{names} {fault}', async function (this: World, names: string[], fault: Fault) {
  for (const name of names) await fault(this.node(name), this);
});

// Faults that hit a part of a node's traffic

function intercept(world: World, node: ScriptedNode, traffic: Traffic, handle: Intercept): void {
  const remove = node.server.intercept((request, response) => {
    if (!traffic.has(request)) return undefined;
    if (traffic.isOnce) remove();
    return handle(request, response);
  });
  onMend(world, node, remove);
}

When(
  '{names} answer(s) {traffic} with {answer}',
  function (this: World, names: string[], traffic: Traffic, answer: Answer) {
    const { methods, isEverything, isOnce } = traffic;
    for (const node of names.map((name) => this.node(name))) {
      if (isEverything && answer.status) failAll(this, node, answer.status);
      else if (methods && answer.outcome && node.layer === 'el') {
        const remove = node.interceptCall(({ method }) => {
          if (!methods.includes(method)) return undefined;
          if (isOnce) remove();
          return answer.outcome;
        });
        onMend(this, node, remove);
      } else intercept(this, node, traffic, answer.at(node));
    }
  },
);

type Mishandling = (node: ScriptedNode, world: World) => Intercept;

const hold: Mishandling = (node, world) => {
  const { releases, cancelled } = faults(world);
  const released = new Promise<undefined>((resolve) => releases.push(() => resolve(undefined)));
  return (_, response) => {
    response.on('close', () => response.writableEnded || cancelled.push(node.name));
    return released;
  };
};

defineSlot<Mishandling>('mishandles', [
  ['(?:answers? probes but )?holds? on to', () => hold],
  [
    '(?:answers? probes but )?hangs? up on',
    () => () => (_, response) => {
      response.destroy();
      return 'handled';
    },
  ],
  [
    'dies? on',
    () =>
      ({ server }) =>
      () => {
        server.kill();
        return 'handled';
      },
  ],
  ['(?:is|are) (\\d+) ms late on', (ms) => () => () => sleep(Number(ms), undefined)],
]);

When(
  '{names} {mishandles} {traffic}',
  function (this: World, names: string[], mishandling: Mishandling, traffic: Traffic) {
    for (const node of names.map((name) => this.node(name))) {
      intercept(this, node, traffic, mishandling(node, this));
    }
  },
);

When('the held reads/requests are let go', function (this: World) {
  for (const release of faults(this).releases) release();
});

Then('{string} sees the held request cancelled', async function (this: World, name: string) {
  const count = (): number => faults(this).cancelled.filter((at) => at === name).length;
  await until(() => count() === 1, `the request at ${name} to be cancelled`);
});

Given(
  '{string} lacks the method(s) {names}',
  function (this: World, name: string, methods: string[]) {
    this.elNode(name).logic.dialect.lacks = methods;
  },
);

// What nodes were sent

// An exact count holds now, or it fails. "At least" waits.
Then(
  '{names} has/have been sent {int} {traffic}',
  function (this: World, names: string[], count: number, traffic: Traffic) {
    for (const name of names) assert.equal(countAt(this.node(name), traffic), count, name);
  },
);

Then(
  '{string} has been sent at least {int} {traffic}',
  async function (this: World, name: string, count: number, traffic: Traffic) {
    await until(() => countAt(this.node(name), traffic) >= count, `${count} of them at ${name}`);
  },
);

Then(
  /^"([^"]*)" is probed (\d+) more times(?: while one probe of "([^"]*)" hangs)?$/,
  async function (this: World, name: string, count: number, hung: string | null) {
    const probes = (of: string): number => countAt(this.node(of), PROBES);
    const [wanted, before] = [probes(name) + count, hung ? probes(hung) : 0];
    await until(() => probes(name) >= wanted, `${count} more probes of ${name}`);
    if (hung) assert.ok(probes(hung) - before <= 1);
  },
);

Then('{string} has no WebSocket open', async function (this: World, name: string) {
  await until(() => this.elNode(name).sockets.size === 0, `the sockets of ${name} to close`);
});

When(
  /^"([^"]*)" reports that it is (syncing|optimistic|without its execution node)$/,
  function (this: World, name: string, state: string) {
    const { logic } = this.beaconNode(name);
    if (state === 'syncing') logic.health = 206;
    else logic.syncing[state === 'optimistic' ? 'is_optimistic' : 'el_offline'] = true;
  },
);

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

Given(
  '{string} has the key {string} in its URL, and quotes it in an error',
  function (this: World, name: string, key: string) {
    const { server } = this.elNode(name);
    server.basePath = `/${key}`;
    server.intercept(({ url }) => {
      const error = { code: -32000, message: `unknown key ${url}` };
      return { status: 200, body: JSON.stringify({ jsonrpc: '2.0', id: 1, error }) };
    });
  },
);

Then('{names} were asked nothing', function (this: World, names: string[]) {
  for (const name of names) assert.equal(this.node(name).server.connections, 0);
});

Given('{string} cuts log ranges at its head', function (this: World, name: string) {
  this.elNode(name).logic.dialect.logsPastHead = 'cut';
});

When(
  /^the WebSocket URL of "([^"]*)" is (broken|mended)$/,
  function (this: World, name: string, state: string) {
    this.elNode(name).hasWebSocket = state === 'mended';
  },
);
