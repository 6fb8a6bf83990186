import assert from 'node:assert/strict';
import { defineParameterType, Given, Then, When } from '@cucumber/cucumber';
import type { Response, RpcReply } from '../../test/kit/clients.js';
import { expectResponse, lastResponse } from '../support/last-response.js';
import { perScenario } from '../support/per-scenario.js';
import { interceptReads, readsAt, sendRead } from '../support/reads.js';
import { until } from '../../test/kit/until.js';
import type { World } from '../support/world.js';

type Layer = 'el' | 'cl';

defineParameterType({
  name: 'readLayer',
  regexp: /the (?:execution|beacon) layer/,
  transformer: (words: string) => (words.includes('beacon') ? 'cl' : 'el'),
});

const held = perScenario(() => ({ releases: [] as (() => void)[], hangUp: new AbortController() }));

function assertAnswered(response: Response, name: string): void {
  assert.equal(response.status, 200, response.text);
  assert.equal(response.node, name);
  assert.ok(response.text.includes(`:"${name}"`), response.text);
}

function assertOwnError(response: Response, layer: Layer, status: number): void {
  assert.equal(response.status, status, response.text);
  assert.match(String(response.headers['content-type']), /^application\/json/);
  const body = response.json<RpcReply & { code?: number; message?: string }>();
  if (layer === 'el') assert.equal(body.id, 7, response.text);
  else assert.equal(body.code, status, response.text);
  assert.ok(layer === 'el' ? body.error?.message : body.message, response.text);
}

Given('{names} answer(s) probes but hold(s) on to reads', function (this: World, names: string[]) {
  const released = new Promise<undefined>((resolve) => {
    held(this).releases.push(() => resolve(undefined));
  });
  for (const name of names) interceptReads(this.node(name), () => released);
});

When('the held reads are let go', function (this: World) {
  for (const release of held(this).releases) release();
});

Given(
  '{string} answers probes but gives reads HTTP {int}',
  function (this: World, name: string, status: number) {
    interceptReads(this.node(name), () => ({ status, body: `${name} says no` }));
  },
);

Given('{names} answer(s) probes but hang(s) up on reads', function (this: World, names: string[]) {
  for (const name of names) {
    interceptReads(this.node(name), (_, response) => {
      response.destroy();
      return 'handled';
    });
  }
});

When('a read is waiting at {string}', async function (this: World, name: string) {
  const node = this.node(name);
  const before = readsAt(node).length;
  void expectResponse(this, sendRead(this.http, node.layer, { signal: held(this).hangUp.signal }));
  await until(() => readsAt(node).length > before, `the read to reach ${name}`);
});

When('the client of that read hangs up', function (this: World) {
  held(this).hangUp.abort();
});

Then('that read succeeds', async function (this: World) {
  const response = await lastResponse(this);
  assertAnswered(response, String(response.node));
});

Then('that read is answered by {string}', async function (this: World, name: string) {
  assertAnswered(await lastResponse(this), name);
});

Then(
  'a read of {readLayer} is answered by {string}',
  async function (this: World, layer: Layer, name: string) {
    assertAnswered(await sendRead(this.http, layer), name);
  },
);

Then(
  "a read of {readLayer} gets vixy's own error {int}",
  async function (this: World, layer: Layer, status: number) {
    assertOwnError(await sendRead(this.http, layer), layer, status);
  },
);

Then(
  'a read of {readLayer} gets the HTTP {int} of {string}',
  async function (this: World, layer: Layer, status: number, name: string) {
    const { status: got, text, node } = await sendRead(this.http, layer);
    assert.deepEqual([got, text, node], [status, `${name} says no`, name]);
  },
);

Then(
  '{names} has/have been sent {int} read(s)',
  function (this: World, names: string[], count: number) {
    for (const name of names) assert.equal(readsAt(this.node(name)).length, count, name);
  },
);
