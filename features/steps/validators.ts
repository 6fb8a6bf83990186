// Validator clients: what they announce and publish, and which nodes learn of it.
import assert from 'node:assert/strict';
import { Given, Then, When } from '@cucumber/cucumber';
import { sszBlock, sszSigned, sszWithBlobs } from '../../src/cl/ssz-block.fixture.js';
import { hashOf } from '../../test/kit/chain.js';
import type { Response } from '../../test/kit/clients.js';
import { jsonAnswer, type HttpAnswer } from '../../test/kit/node-server.js';
import { eventually, until } from '../../test/kit/until.js';
import { perScenario } from '../support/per-scenario.js';
import type { World } from '../support/world.js';

// Announcements and registrations

const ROUTE = '/eth/v1/validator/';

const FEES = 'prepare_beacon_proposer';

const ATTESTATION_SUBNET = 'beacon_committee_subscriptions';

const REGISTER = 'register_validator';

const DUTY_SLOT = 102;

const FEE_RECIPIENT = { validator_index: '1', fee_recipient: `0x${'11'.repeat(20)}` };

const ANNOUNCEMENTS = Object.entries({
  [FEES]: FEE_RECIPIENT,
  proposer_preferences: { message: { validator_index: '1', proposal_slot: '130' } },
  [ATTESTATION_SUBNET]: { validator_index: '1', committee_index: '0', slot: `${DUTY_SLOT}` },
  sync_committee_subscriptions: { validator_index: '1', until_epoch: '256' },
}).map(([kind, item]) => ({ kind, body: JSON.stringify([item], null, 1) }));

function bodies(world: World, name: string, kind: string): Buffer[] {
  return (world.beaconNode(name).logic.validatorState.get(kind) ?? []).map(({ body }) => body);
}

function feeRecipients(world: World, name: string): unknown[] {
  return bodies(world, name, FEES).flatMap((body) => JSON.parse(body.toString()) as unknown[]);
}

async function announce(world: World, kind: string, body: unknown): Promise<number> {
  return (await world.http.post(`/cl${ROUTE}${kind}`, body)).status;
}

When(
  /^a validator announces its fee recipient( in vain)?$/,
  async function (this: World, isInVain: string | null) {
    const status = await announce(this, FEES, [FEE_RECIPIENT]);
    assert.ok(isInVain ? status >= 502 : status === 200, `status ${status}`);
  },
);

When(
  'a validator announces its fee recipient, preferences and subnets',
  async function (this: World) {
    for (const { kind, body } of ANNOUNCEMENTS) assert.equal(await announce(this, kind, body), 200);
  },
);

When(
  "{string} rejects a validator's bad fee recipient",
  async function (this: World, name: string) {
    const remove = this.beaconNode(name).server.intercept(({ method }) =>
      method === 'POST' ? jsonAnswer({ code: 400, message: 'Invalid address' }, 400) : undefined,
    );
    assert.equal(await announce(this, FEES, [{ validator_index: '2', fee_recipient: 'me' }]), 400);
    remove();
  },
);

When(
  '{int} validators register in {word}',
  async function (this: World, count: number, form: string) {
    const keys = Array.from({ length: count }, (_, index) => index.toString(16).padStart(96, '0'));
    const inSsz = (key: string): string => '00'.repeat(36) + key + '00'.repeat(96);
    const [body, type] =
      form === 'SSZ'
        ? [Buffer.from(keys.map(inSsz).join(''), 'hex'), 'application/octet-stream']
        : [keys.map((key) => ({ message: { pubkey: `0x${key}` } })), 'application/json'];
    const response = await this.http.post(`${ROUTE}${REGISTER}`, body, {
      'content-type': type,
    });
    assert.equal(response.status, 200);
  },
);

When(
  'another validator registers, and gives up waiting for {string}',
  async function (this: World, name: string) {
    const patience = new AbortController();
    const remove = this.beaconNode(name).server.intercept(({ method }) => {
      if (method !== 'POST') return undefined;
      remove();
      patience.abort();
      return 'handled';
    });
    const body = JSON.stringify([{ message: { pubkey: '0xabc' } }]);
    await assert.rejects(this.http.request(ROUTE + REGISTER, { body, signal: patience.signal }));
  },
);

const SECOND_VALIDATOR = { ...FEE_RECIPIENT, validator_index: '2' };

const hanging = perScenario(() => new AbortController());

Given(
  'an announcement of an old fee recipient hangs on {string}',
  async function (this: World, name: string) {
    const old = { ...FEE_RECIPIENT, fee_recipient: `0x${'22'.repeat(20)}` };
    const body = JSON.stringify([old, SECOND_VALIDATOR]);
    const { server } = this.beaconNode(name);
    const remove = server.intercept(({ method }) => (method === 'POST' ? 'handled' : undefined));
    this.http.request(ROUTE + FEES, { body, signal: hanging(this).signal }).catch(() => {});
    await until(() => server.requests.some(({ method }) => method === 'POST'), 'the announcement');
    remove();
  },
);

When('the announcement that hangs is given up', function (this: World) {
  hanging(this).abort();
});

Then(
  '{names} are told of the second validator in it, and keep the new fee recipient',
  async function (this: World, names: string[]) {
    await eventually(() => {
      for (const name of names) {
        const told = feeRecipients(this, name) as (typeof FEE_RECIPIENT)[];
        const latest = (index: string): unknown =>
          told.findLast((item) => item.validator_index === index);
        assert.deepEqual([latest('1'), latest('2')], [FEE_RECIPIENT, SECOND_VALIDATOR]);
      }
    });
  },
);

Then(
  '{string} has been given all {int} validators',
  async function (this: World, name: string, count: number) {
    await eventually(() => {
      const items = Buffer.concat(bodies(this, name, REGISTER))
        .toString('hex')
        .match(/.{360}/g);
      assert.equal(new Set(items).size, count);
    });
  },
);

When('the slot of the attestation duty has passed', async function (this: World) {
  this.beaconChain.mine(DUTY_SLOT + 1 - this.beaconChain.head.slot);
  await until(async () => Number((await this.status()).cl_chain_head) > DUTY_SLOT, 'the next slot');
});

Then(
  '{names} has/have each announcement once, as it was sent',
  async function (this: World, names: string[]) {
    await eventually(() => {
      for (const name of names) {
        for (const { kind, body } of ANNOUNCEMENTS) {
          assert.deepEqual(bodies(this, name, kind).map(String), [body]);
        }
      }
    });
  },
);

Then(
  '{string} has every announcement but that of the attestation subnet',
  async function (this: World, name: string) {
    const valid = ANNOUNCEMENTS.map(({ kind }) => kind).filter(
      (kind) => kind !== ATTESTATION_SUBNET,
    );
    const { validatorState } = this.beaconNode(name).logic;
    await eventually(() => assert.deepEqual(new Set(validatorState.keys()), new Set(valid)));
  },
);

Then(
  /^"([^"]*)" knows the fee recipient(, and no other)?$/,
  async function (this: World, name: string, isOnly: string | null) {
    await eventually(() =>
      assert.deepEqual(feeRecipients(this, name).slice(isOnly ? 0 : -1), [FEE_RECIPIENT]),
    );
  },
);

Then(
  '{string} has the fee recipient when the validator asks it for a block',
  async function (this: World, name: string) {
    const route = '/eth/v3/validator/blocks/101';
    this.beaconNode(name).server.intercept(({ path }) =>
      path === route ? jsonAnswer({ data: feeRecipients(this, name).at(-1) }) : undefined,
    );
    assert.deepEqual((await this.http.request(route)).json(), { data: FEE_RECIPIENT });
  },
);

Then('{string} has {int} registrations', async function (this: World, name: string, count: number) {
  const sizeOf = (body: Buffer): number =>
    body[0] === 0 ? body.length / 180 : (JSON.parse(body.toString()) as unknown[]).length;
  await eventually(() => {
    const sizes = bodies(this, name, REGISTER).map(sizeOf);
    assert.equal(
      sizes.reduce((sum, size) => sum + size, 0),
      count,
    );
  });
});

// Attestations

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

Given(
  '{string} finds the attestations {names}, which it says with {int}',
  function (this: World, name: string, kinds: string[], code: number) {
    const failures = kinds.map((kind, index) => ({ index, message: FAILURES[kind] }));
    answerAt(this, name, ATTESTATIONS, jsonAnswer({ code, message: 'Failed', failures }, code));
  },
);

const ATTESTATIONS = '/eth/v2/beacon/pool/attestations';

Then(
  /^a validator that publishes its attestations is told of (?:success|the failure "([^"]*)")$/,
  async function (this: World, kind: string | null) {
    const response = await this.http.post(`/cl${ATTESTATIONS}`, [{}, {}]);
    if (!kind) return assert.deepEqual([response.status, response.text], [200, '']);
    const { code, failures } = response.json<{ code: number; failures: { message: string }[] }>();
    assert.equal(response.status, code);
    assert.deepEqual(
      failures.map(({ message }) => message),
      [FAILURES[kind]],
    );
  },
);

// Votes and forks

const ATTESTATION_DATA = '/eth/v1/validator/attestation_data';

Given(
  '{names} has/have justified the block {string}',
  function (this: World, names: string[], label: string) {
    const point = { epoch: '2', root: hashOf(label) };
    const data = {
      slot: '100',
      beacon_block_root: this.beaconChain.head.hash,
      source: point,
      target: point,
    };
    for (const name of names) answerAt(this, name, ATTESTATION_DATA, jsonAnswer({ data }));
  },
);

Then(
  /^a validator is (?:given attestation data that justifies "([^"]*)"|refused attestation data)$/,
  async function (this: World, label: string | null) {
    const response = await this.http.request(`${ATTESTATION_DATA}?slot=100&committee_index=0`);
    assert.equal(response.status, label ? 200 : 503);
    assert.ok(response.text.includes(label ? hashOf(label) : 'validators.quorum'), response.text);
  },
);

Given(
  '{string} schedules {int} upcoming fork(s)',
  function (this: World, name: string, count: number) {
    const data = Array.from({ length: count + 1 }, (_, i) => ({
      current_version: `0x0${i}000000`,
      epoch: `${i * 1000}`,
    }));
    answerAt(this, name, '/eth/v1/config/fork_schedule', jsonAnswer({ data }));
  },
);

Then(
  'the status warns only {string}, that it {string}',
  async function (this: World, name: string, text: string) {
    await eventually(async () => {
      const warned = (await this.status()).cl_nodes.filter((node) => node.fork_warning !== null);
      assert.deepEqual(
        warned.map((node) => [node.name, node.fork_warning]),
        [[name, text]],
      );
    });
  },
);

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

Then(
  /^(the signed block|a block for another slot) reaches "([^"]*)"$/,
  async function (this: World, which: string, name: string) {
    assert.equal((await publish(this, which === 'the signed block' ? SLOT : SLOT + 1)).node, name);
  },
);

Then('{names} get the signed block', async function (this: World, names: string[]) {
  await publish(this, SLOT);
  const hasIt = (name: string): boolean =>
    this.beaconNode(name).server.requests.some(({ path }) => path === proposal(this).form?.route);
  await until(() => names.every(hasIt), 'the block on each node');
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
