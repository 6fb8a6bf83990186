import assert from 'node:assert/strict';
import { Given, Then, When } from '@cucumber/cucumber';
import { jsonAnswer } from '../../test/kit/node-server.js';
import { perScenario } from '../support/per-scenario.js';
import { eventually, until } from '../../test/kit/until.js';
import type { World } from '../support/world.js';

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

When('a validator announces its fee recipient', async function (this: World) {
  assert.equal(await announce(this, FEES, [FEE_RECIPIENT]), 200);
});

When('a validator announces its fee recipient in vain', async function (this: World) {
  assert.ok((await announce(this, FEES, [FEE_RECIPIENT])) >= 502);
});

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

const slowRelay = perScenario(() => ({ answer: null as (() => void) | null }));

Given('{string} is slow to take its first registrations', function (this: World, name: string) {
  const remove = this.beaconNode(name).server.intercept(({ path }) => {
    if (path !== ROUTE + REGISTER) return undefined;
    remove();
    return new Promise((resolve) => (slowRelay(this).answer = () => resolve(undefined)));
  });
});

When('{string} has taken its first registrations', async function (this: World, name: string) {
  (await until(() => slowRelay(this).answer, `registrations at ${name}`))();
});

Then('{string} was sent registrations once', function (this: World, name: string) {
  assert.equal(bodies(this, name, REGISTER).length, 1);
});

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

Given('{string} hangs on announcements', function (this: World, name: string) {
  // Far longer than a step may take, so that waiting for this node fails the scenario.
  this.config.set('global.proxy_timeout_ms', 600_000);
  this.beaconNode(name).server.intercept(({ method }) =>
    method === 'POST' ? 'handled' : undefined,
  );
});

Given('{string} fails its first announcement', function (this: World, name: string) {
  const remove = this.beaconNode(name).server.intercept(({ method }) => {
    if (method !== 'POST') return undefined;
    remove();
    return { status: 503 };
  });
});

When('the slot of the attestation duty has passed', async function (this: World) {
  this.beaconChain.mine(DUTY_SLOT + 1 - this.beaconChain.head.slot);
  await until(async () => (await this.status()).cl_chain_head > DUTY_SLOT, 'the next slot');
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

Then('{string} has no announcement', function (this: World, name: string) {
  assert.equal(this.beaconNode(name).logic.validatorState.size, 0);
});

Then('{string} knows the fee recipient', async function (this: World, name: string) {
  await eventually(() => assert.deepEqual(feeRecipients(this, name).at(-1), FEE_RECIPIENT));
});

Then('{string} knows the fee recipient, and no other', async function (this: World, name: string) {
  await eventually(() => assert.deepEqual(feeRecipients(this, name), [FEE_RECIPIENT]));
});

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
