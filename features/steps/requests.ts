// Clients' requests and what they get: one by one, left in flight, or in a loop.
import assert from 'node:assert/strict';
import { Given, Then, When } from '@cucumber/cucumber';
import { eventually, until } from '../../test/kit/until.js';
import { expectResponse, lastResponse } from '../support/last-response.js';
import { Load, type Route } from '../support/load.js';
import type { Outcome } from '../support/outcomes.js';
import { perScenario } from '../support/per-scenario.js';
import { readsAt, sendRead } from '../support/reads.js';
import { received, type Received, type Request, type Requests } from '../support/requests.js';
import { ask, WAYS, type Way } from '../support/ways.js';
import type { World } from '../support/world.js';

async function expectOutcome(
  world: World,
  { request, ways }: Requests,
  outcome: Outcome,
): Promise<void> {
  for (const [index, way] of ways.entries()) {
    try {
      outcome(await request.send(world, way), request, world);
    } catch (cause) {
      throw new Error(`request ${index + 1}, ${way}: ${String(cause)}`, { cause });
    }
  }
}

Then('{request} {outcome}', function (this: World, requests: Requests, outcome: Outcome) {
  return expectOutcome(this, requests, outcome);
});

Then(
  '{request} {outcome} in the end',
  function (this: World, requests: Requests, outcome: Outcome) {
    return eventually(() => expectOutcome(this, requests, outcome));
  },
);

// Requests that are in flight while other steps happen

const inFlight = perScenario(() => ({
  sent: [] as { request: Request; got: Promise<Received> }[],
  hangUp: new AbortController(),
}));

When('a client sends {request}', function (this: World, { request, ways }: Requests) {
  inFlight(this).sent = ways.map((way) => ({ request, got: request.send(this, way) }));
  for (const { got } of inFlight(this).sent) got.catch(() => {});
});

When('a read is waiting at {string}', async function (this: World, name: string) {
  const node = this.node(name);
  const before = readsAt(node).length;
  void expectResponse(
    this,
    sendRead(this.http, node.layer, { signal: inFlight(this).hangUp.signal }),
  );
  await until(() => readsAt(node).length > before, `the read to reach ${name}`);
});

When('the client of that read hangs up', function (this: World) {
  inFlight(this).hangUp.abort();
});

Then('that read {outcome}', async function (this: World, outcome: Outcome) {
  outcome(received(await lastResponse(this)), { isRead: true }, this);
});

Then('that/those request(s) {outcome}', async function (this: World, outcome: Outcome) {
  const { sent } = inFlight(this);
  assert.ok(sent.length > 0, 'no request was sent');
  for (const { request, got } of sent) outcome(await got, request, this);
});

// Clients that read without end

const ROUTES: Record<string, Route[]> = {
  'both layers': ['EL over HTTP', 'EL over WebSocket', 'CL'],
  'the execution layer': ['EL over HTTP', 'EL over WebSocket'],
};

// Clients that are counted send without pause. The others are a light load beside the scenario.
Given(
  /^(?:(\d+) clients are|(clients are)|a well-behaved client is) reading from (both layers|the execution layer|EL over HTTP|EL over WebSocket|CL)$/,
  async function (this: World, count: number | null, several: string | null, from: string) {
    for (const route of ROUTES[from] ?? [from as Route]) {
      await load(this).add(count ?? (several ? 2 : 1), route, count ? 0 : 10);
    }
  },
);

/** The promise is 2 s, which the benchmark measures. This bound survives a busy machine. */
const LONGEST_WAIT_MS = 10_000;

const load = perScenario((world) => new Load(world));

Then('the readers carry on', async function (this: World) {
  await load(this).progress(10);
});

Then('{string} has served some of the readers', function (this: World, name: string) {
  const { requests } = this.node(name).server;
  assert.ok(requests.some(({ path, body }) => path.endsWith('/root') || body.includes('eth_call')));
});

Then('no read has failed, and none was left waiting', async function (this: World) {
  await load(this).progress();
  await load(this).stop();
  const { failures, longestWaitMs } = load(this);
  assert.deepEqual([...new Set(failures)].slice(0, 5), []);
  assert.ok(longestWaitMs < LONGEST_WAIT_MS, `a read waited ${Math.round(longestWaitMs)} ms`);
});

// Clients that poll the height

const polling = perScenario(() => ({
  heights: new Map<Way, number[]>(),
}));

Given('clients poll the height in every way', async function (this: World) {
  let isPolling = true;
  this.defer(() => (isPolling = false));
  const poll = async (way: Way, heights: number[]): Promise<void> => {
    while (isPolling) {
      const reply = await ask(this, way, 'eth_blockNumber').catch(() => null);
      heights.push(Number(reply?.result));
    }
  };
  for (const way of WAYS) {
    const heights: number[] = [];
    polling(this).heights.set(way, heights);
    void poll(way, heights);
    await until(() => heights.length > 0);
  }
});

Then('the height is still served', async function (this: World) {
  const goals = [...polling(this).heights.values()].map((list) => ({
    list,
    goal: list.length + 10,
  }));
  await until(() => goals.every(({ list, goal }) => list.length >= goal), 'more polls', {
    timeoutMs: 15_000,
  });
});

Then('no client has seen the height fall', function (this: World) {
  for (const [way, heights] of polling(this).heights) {
    const isRising = heights.every((height, i) => height >= (heights[i - 1] ?? 0));
    assert.ok(isRising, `${way}: ${[...new Set(heights)].join(', ')}`);
  }
});
