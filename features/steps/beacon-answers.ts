import assert from 'node:assert/strict';
import { gzipSync } from 'node:zlib';
import { Given, Then, When } from '@cucumber/cucumber';
import { jsonAnswer, type HttpAnswer } from '../../test/kit/node-server.js';
import { sszBlock, sszSigned, sszWithBlobs } from '../../src/cl/ssz-block.fixture.js';
import type { Response } from '../../test/kit/clients.js';
import { expectResponse, lastResponse } from '../support/last-response.js';
import { perScenario } from '../support/per-scenario.js';
import type { World } from '../support/world.js';

const PATHS: Record<string, string> = {
  'the fork': '/eth/v1/beacon/states/head/fork',
  'an old state': '/eth/v1/beacon/states/5/validators',
  "a slot's blobs": '/eth/v1/beacon/blobs/5',
  attestations: '/eth/v2/beacon/pool/attestations',
  'a key import': '/eth/v1/keystores',
};
const FAILURES: Record<string, string> = {
  known: 'Verification: PriorAttestationKnown { validator_index: 1, epoch: Epoch(3) }',
  invalid: 'Verification: InvalidSignature',
};

function answerAt(
  world: World,
  name: string,
  wanted: string | undefined,
  answer: HttpAnswer,
): void {
  world.beaconNode(name).server.intercept(({ path }) => (path === wanted ? answer : undefined));
}

function timesAsked(world: World, name: string, wanted: string | undefined): number {
  return world.beaconNode(name).server.requests.filter(({ path }) => path === wanted).length;
}

// Refusals and missing data

Given(
  '{string} answers queries with a rate-limit error inside 200, {word}',
  function (this: World, name: string, form: string) {
    const body = JSON.stringify({ error: { code: -32005, message: 'Rate limit exceeded' } });
    const zipped = { status: 200, headers: { 'content-encoding': 'gzip' }, body: gzipSync(body) };
    answerAt(this, name, PATHS['the fork'], form === 'plain' ? { status: 200, body } : zipped);
    for (const other of this.nodes.keys()) {
      answerAt(this, other, PATHS['the fork'], jsonAnswer({ data: other }));
    }
  },
);

Given(
  /^only "([^"]*)" has (.+), which "([^"]*)" says with (\d+)$/,
  function (this: World, holder: string, what: string, lacking: string, code: number) {
    const message = code === 500 ? 'cannot retrieve data for slot' : 'No';
    answerAt(this, lacking, PATHS[what], jsonAnswer({ code, message }, code));
    answerAt(this, holder, PATHS[what], jsonAnswer({ data: holder }));
  },
);

Then(
  /^(\d+) queries for (.+) are answered by "([^"]*)"$/,
  async function (this: World, count: number, what: string, name: string) {
    for (let i = 0; i < count; i++) {
      const response = await this.http.request(`/cl${PATHS[what]}`);
      assert.deepEqual([response.node, response.json()], [name, { data: name }]);
    }
  },
);

const emptySlot = (world: World): number => world.beaconChain.head.slot - 1;

Then('the empty slot has neither block nor blobs', async function (this: World) {
  for (const route of ['/eth/v2/beacon/blocks', '/eth/v1/beacon/blobs']) {
    assert.equal((await this.http.request(`${route}/${emptySlot(this)}`)).status, 404);
  }
});

Then('{string} was not asked for that block', function (this: World, name: string) {
  assert.equal(timesAsked(this, name, `/eth/v2/beacon/blocks/${emptySlot(this)}`), 0);
});

// Repeats

Given(
  /^"([^"]*)" dies on taking (attestations|a key import)$/,
  function (this: World, name: string, what: string) {
    const { server } = this.beaconNode(name);
    server.intercept(({ path }) => {
      if (path !== PATHS[what]) return undefined;
      server.kill();
      return 'handled';
    });
  },
);

function failAttestations(world: World, name: string, kinds: string[], code: number): void {
  const failures = kinds.map((kind, index) => ({ index, message: FAILURES[kind] }));
  answerAt(
    world,
    name,
    PATHS.attestations,
    jsonAnswer({ code, message: 'Failed', failures }, code),
  );
}

Given(
  '{string} finds the attestations {names}',
  function (this: World, name: string, kinds: string[]) {
    failAttestations(this, name, kinds, 400);
  },
);

Given(
  '{string} finds the attestations {names}, which it says with {int}',
  function (this: World, name: string, kinds: string[], code: number) {
    failAttestations(this, name, kinds, code);
  },
);

When('a validator publishes its attestations', async function (this: World) {
  await expectResponse(this, this.http.post(`/cl${PATHS.attestations}`, [{}, {}]));
});

Then('the validator is told of success', async function (this: World) {
  const { status, text } = await lastResponse(this);
  assert.deepEqual([status, text], [200, '']);
});

Then(
  'the validator is told of the failures {names}',
  async function (this: World, kinds: string[]) {
    const response = await lastResponse(this);
    const { code, failures } = response.json<{ code: number; failures: { message: string }[] }>();
    assert.equal(response.status, code);
    assert.deepEqual(
      failures.map(({ message }) => message),
      kinds.map((kind) => FAILURES[kind]),
    );
  },
);

Then('{string} got no attestations', function (this: World, name: string) {
  assert.equal(timesAsked(this, name, PATHS.attestations), 0);
});

Then('a key import fails, and does not reach {string}', async function (this: World, name: string) {
  const response = await this.http.post(`/cl${PATHS['a key import']}`, {});
  assert.deepEqual([response.status, response.json<{ code: number }>().code], [502, 502]);
  assert.equal(timesAsked(this, name, PATHS['a key import']), 0);
});

// Blocks

const SLOT = 101;
const LARGE = 'ab'.repeat(1024 * 1024);

interface BlockForm {
  readonly route: string;
  readonly produced: Buffer | string;
  readonly signed: (slot: number) => unknown;
}

const FORMS: Record<string, BlockForm> = {
  'a blinded block': {
    route: '/eth/v1/beacon/blinded_blocks',
    produced: JSON.stringify({ data: { slot: `${SLOT}` } }),
    signed: (slot) => ({ message: { slot: `${slot}` } }),
  },
  'a blinded block in SSZ': {
    route: '/eth/v2/beacon/blinded_blocks',
    produced: sszBlock(SLOT),
    signed: (slot) => sszSigned(sszBlock(slot)),
  },
  'a block with blobs': {
    route: '/eth/v2/beacon/blocks',
    produced: JSON.stringify({ data: { block: { slot: `${SLOT}` }, blobs: [LARGE] } }),
    signed: (slot) => ({ signed_block: { message: { slot: `${slot}` } }, blobs: [LARGE] }),
  },
  'a block with SSZ blobs': {
    route: '/eth/v2/beacon/blocks',
    produced: Buffer.concat([sszWithBlobs(sszBlock(SLOT)), Buffer.from(LARGE)]),
    signed: (slot) => sszWithBlobs(sszSigned(sszBlock(slot))),
  },
};

const proposal = perScenario(() => ({ form: undefined as BlockForm | undefined }));

async function publish(world: World, slot: number): Promise<Response> {
  const { route, signed } = proposal(world).form ?? assert.fail('no block was produced');
  const body = signed(slot);
  const type = Buffer.isBuffer(body) ? 'application/octet-stream' : 'application/json';
  const response = await world.http.post(route, body, { 'content-type': type });
  assert.equal(response.status, 200);
  return response;
}

Given(
  /^a validator has had (.+) produced by "([^"]*)"$/,
  async function (this: World, what: string, name: string) {
    const form = (proposal(this).form = FORMS[what] ?? assert.fail(what));
    const path = `/eth/v3/validator/blocks/${SLOT}`;
    answerAt(this, name, path, { status: 200, body: form.produced });
    const response = await this.http.request(`${path}?randao_reveal=0x00`);
    assert.equal(response.node, name);
    assert.ok(response.body.equals(Buffer.from(form.produced)));
  },
);

Then('the signed block reaches {string}', async function (this: World, name: string) {
  assert.equal((await publish(this, SLOT)).node, name);
});

Then('a block for another slot reaches {string}', async function (this: World, name: string) {
  assert.equal((await publish(this, SLOT + 1)).node, name);
});

Then(
  'the payload envelope comes from {string} and returns to it',
  async function (this: World, name: string) {
    const from = `/eth/v1/validator/execution_payload_envelope/${SLOT}`;
    const to = '/eth/v1/beacon/execution_payload_envelope';
    for (const path of [from, to]) answerAt(this, name, path, jsonAnswer({ data: {} }));
    assert.equal((await this.http.request(from)).node, name);
    assert.equal((await this.http.post(to, { message: {} })).node, name);
  },
);
