import assert from 'node:assert/strict';
import { Given, Then } from '@cucumber/cucumber';
import { Load, type Route } from '../support/load.js';
import { perScenario } from '../support/per-scenario.js';
import type { World } from '../support/world.js';

/** The promise is 2 s, which the benchmark measures. This bound survives a busy machine. */
const LONGEST_WAIT_MS = 10_000;

const load = perScenario((world) => new Load(world));

Given(
  /^(\d+) clients are reading from (EL over HTTP|EL over WebSocket|CL)$/,
  async function (this: World, count: string, route: Route) {
    await load(this).add(Number(count), route);
  },
);

Given('clients are reading from both layers', async function (this: World) {
  for (const route of ['EL over HTTP', 'EL over WebSocket', 'CL'] as const) {
    await load(this).add(2, route, 10);
  }
});

Given('clients are reading from the execution layer', async function (this: World) {
  for (const route of ['EL over HTTP', 'EL over WebSocket'] as const) {
    await load(this).add(2, route, 10);
  }
});

Given(
  /^a well-behaved client is reading from (EL over HTTP|EL over WebSocket|CL)$/,
  async function (this: World, route: Route) {
    await load(this).add(1, route, 10);
  },
);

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
