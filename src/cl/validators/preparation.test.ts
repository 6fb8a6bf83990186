import { describe, expect, it, vi } from 'vitest';
import { SharedStore } from '../../../test/kit/shared-store.js';
import { SLOT_MS } from '../../../test/kit/staking/network.js';
import { startStaking } from './staking.fixture.js';

const FEES = '/eth/v1/validator/prepare_beacon_proposer';
const REGISTER = '/eth/v1/validator/register_validator';
const SUBNETS = '/eth/v1/validator/beacon_committee_subscriptions';
const BLOCK = '/eth/v3/validator/blocks/124';

const fees = (...indexes) =>
  indexes.map((index) => ({ validator_index: `${index}`, fee_recipient: `0x${'11'.repeat(20)}` }));
const REGISTRATIONS = [{ message: { pubkey: '0xabc' } }];
const error = (status, more = {}) => ({
  status,
  headers: { 'content-type': 'application/json' },
  body: JSON.stringify({ code: status, message: 'not today', ...more }),
});
const told = (node, path) => node.got(path).flatMap(({ body }) => JSON.parse(body));
const forget = (node) => node.server.requests.splice(0);

function readiness({ app }, name) {
  return app.cl.readinessOf(app.pools.cl.nodes.find((node) => node.name === name));
}

const activeOf = ({ app }) => app.pools.cl.snapshot.active;

/** Two validators have announced themselves, and "b" has given their fee recipients this answer. */
async function withStandby(answer, options) {
  const world = await startStaking(options);
  if (answer) world.b.on(FEES, answer);
  await world.ask(FEES, fees(1, 2));
  await world.clock.pass(1000);
  return world;
}

describe('a standby', () => {
  it('is prepared once it has accepted every fee recipient, and stays so when they are renewed', async () => {
    const world = await withStandby();
    const first = readiness(world, 'b');
    expect(first).toMatchObject({ isPrepared: true, validators: 2, problem: null });
    expect(world.clock.wall() - first.since).toBeLessThan(1200);
    await world.ask(FEES, fees(1, 2));
    await world.clock.pass(1000);
    expect(readiness(world, 'b')).toEqual(first);
    expect(await world.metric('cl_node_prepared_validators{node="b"}')).toBe(2);
  });

  it.each([400, 404, 500, 503])('is not prepared while it answers them with %i', async (status) => {
    const world = await withStandby(error(status));
    expect(readiness(world, 'b')).toMatchObject({ isPrepared: false, validators: 0, since: null });
    expect(readiness(world, 'b').problem).toContain(`${status}`);
    expect(await world.metric('cl_node_prepared{node="b"}')).toBe(0);
    expect(await world.metric('cl_node_prepared{node="c"}')).toBe(1);

    await world.clock.pass(120_000);
    expect(world.b.got(FEES).length).toBeLessThan(15);
    world.b.rules.length = 0;
    await world.clock.pass(65_000);
    expect(readiness(world, 'b')).toMatchObject({ isPrepared: true, validators: 2, problem: null });
  });

  it('that refuses one validator is prepared for only the others', async () => {
    const world = await withStandby(error(400, { failures: [{ index: 1, message: 'no' }] }));
    expect(readiness(world, 'b')).toMatchObject({ isPrepared: false, validators: 1 });
  });

  it('that is spared the copies is neither prepared nor unprepared', async () => {
    const world = await withStandby(null, { keys: { b: 'copy_validator_state = false' } });
    expect(readiness(world, 'b').isPrepared).toBeNull();
    expect(await world.metric('cl_node_prepared{node="b"}')).toBeNaN();
  });

  it('is prepared while there is no validator', async () => {
    expect(readiness(await startStaking(), 'b')).toMatchObject({ isPrepared: true, since: null });
  });
});

describe.each([
  ['the next node in the file', null, 'b'],
  ['a prepared node before one that refuses the fee recipients', error(400), 'c'],
])('%s', (_, answer, expected) => {
  it('takes over from a dead node', async () => {
    const world = await withStandby(answer);
    world.a.upstream.kill();
    await world.clock.pass(10_000);
    expect(activeOf(world)).toBe(expected);
  });

  it.each([
    ['fails', error(500)],
    ['hangs', { ms: Infinity }],
  ])('is asked for the block when the active node %s', async (_, fault) => {
    const world = await withStandby(answer);
    world.a.on(BLOCK, fault);
    expect(await world.ask(BLOCK)).toMatchObject({ status: 200, node: expected });
  });
});

it('the active node is not asked for a block while it fails to take the fee recipients', async () => {
  const world = await startStaking();
  world.a.on(FEES, error(500));
  await world.ask(FEES, fees(1));
  await world.clock.pass(1000);
  expect(await world.ask(BLOCK)).toMatchObject({ status: 200, node: 'b' });
});

it('a node that is not prepared serves and proposes if there is no other', async () => {
  const world = await withStandby(error(400), { names: ['a', 'b'] });
  world.a.upstream.kill();
  await world.clock.pass(10_000);
  expect(await world.ask(BLOCK)).toMatchObject({ status: 200, node: 'b' });
});

describe('a drain', () => {
  const drain = ({ app, finish }, force = false) => finish(app.maintenance.drain('cl', 'a', force));
  const intoSlot = ({ clock, chain }) => (clock.wall() - chain.genesisTime * 1000) % SLOT_MS;

  it('needs force to leave only nodes that are not prepared', async () => {
    const world = await withStandby(error(400), { names: ['a', 'b'] });
    const { ok, message } = await drain(world);
    expect([ok, activeOf(world)]).toEqual([false, 'a']);
    expect(message).toMatch(/b is prepared for no validator: HTTP 400: not today.*--force/);
    expect([(await drain(world, true)).ok, activeOf(world)]).toEqual([true, 'b']);
  });

  it('first prepares a node that is spared the copies', async () => {
    const keys = { b: 'copy_validator_state = false' };
    const world = await withStandby(null, { names: ['a', 'b'], keys });
    expect([(await drain(world)).ok, told(world.b, FEES)]).toEqual([true, fees(1, 2)]);
  });

  it.each([0, 4000, 8000, 11_700])(
    '%i ms into a slot switches at the quiet end, and the old node serves until then',
    async (ms) => {
      const world = await withStandby();
      await world.finish(world.network.at(125, ms));
      const draining = world.app.maintenance.drain('cl', 'a', false);
      expect((await world.ask('/eth/v1/node/version')).node).toBe('a');
      await world.finish(draining);
      expect(activeOf(world)).toBe('b');
      expect(intoSlot(world)).toBeGreaterThanOrEqual(9500);
      expect(intoSlot(world)).toBeLessThan(9800);
    },
  );

  it.each([
    ['no validator is connected', () => startStaking()],
    [
      'switch_at_slot_end is off',
      () => withStandby(null, { toml: '[validators]\nswitch_at_slot_end = false' }),
    ],
  ])('switches at once if %s', async (_, start) => {
    const world = await start();
    await world.finish(world.network.at(125, 0));
    await drain(world);
    expect([activeOf(world), intoSlot(world) < 500]).toEqual(['b', true]);
  });

  it('stops waiting for the end of the slot when the old node dies', async () => {
    const world = await withStandby();
    await world.finish(world.network.at(125, 0));
    const draining = world.app.maintenance.drain('cl', 'a', false);
    await world.clock.pass(500);
    world.a.upstream.kill();
    expect(await world.ask(BLOCK)).toMatchObject({ status: 200, node: 'b' });
    await world.finish(draining);
    expect(intoSlot(world)).toBeLessThan(3000);
  });

  it('is idle only when the last request on the node has ended', async () => {
    const world = await startStaking();
    const { app, a, finish } = world;
    const waitIdle = (ms) => finish(app.maintenance.waitIdle('cl', 'a', ms));
    expect((await waitIdle(100)).message).toContain('a is not drained');
    a.on('/states/', { ms: 5000 });
    const slow = world.send('/eth/v2/debug/beacon/states/head');
    await drain(world);
    expect(await waitIdle(1000)).toMatchObject({ ok: false, why: 'not_yet' });
    expect([(await waitIdle(10_000)).ok, slow.node]).toEqual([true, 'a']);
  });

  it("becomes idle though a validator's streams were open", async () => {
    const world = await withStandby();
    world.listen();
    await world.clock.pass(1000);
    await drain(world);
    expect((await world.finish(world.app.maintenance.waitIdle('cl', 'a', 5000))).ok).toBe(true);
    expect(world.a.logic.streams.size).toBe(0);
  });
});

it('a wait ends only when a drained node has been given the fee recipients anew', async () => {
  const { app, b, finish } = await withStandby();
  const waitReady = () => finish(app.maintenance.waitReady('cl', 'b', 10_000));
  await finish(app.maintenance.drain('cl', 'b', false));
  b.on(FEES, error(500));
  expect(await waitReady()).toMatchObject({ ok: false, why: 'not_yet' });
  b.rules.length = 0;
  expect((await waitReady()).message).toBe(
    'b is healthy and prepared for 2 validators, and still drained',
  );
});

describe('validator state', () => {
  async function replicas(options) {
    let server;
    const share = async (app) => {
      const { clock } = app.layerDeps.cl;
      server ??= new SharedStore(clock);
      await Promise.all([app.store.share(server.connect()), clock.pass(20)]);
    };
    const first = await startStaking({ ...options, beforeStart: share });
    return { ...first, first, second: await first.startAnother(share), server };
  }

  it('moves to the next process, which replays it', async () => {
    const old = await withStandby();
    await old.ask(REGISTER, REGISTRATIONS);
    const contents = JSON.parse(JSON.stringify(old.app.store.contents()));
    await old.finish(old.app.destroy());
    [old.a, old.b].forEach(forget);
    const next = await old.startAnother(({ store }) => store.load(contents));
    expect([told(old.a, FEES), told(old.b, FEES)]).toEqual([fees(1, 2), fees(1, 2)]);
    expect([told(old.a, REGISTER), told(old.b, REGISTER)]).toEqual([REGISTRATIONS, []]);
    expect(readiness(next, 'b')).toMatchObject({ isPrepared: true, validators: 2 });
  });

  it('outlives the replica that took it, from the moment of its answer', async () => {
    const { first, second, a, b, clock, server } = await replicas();
    await first.finish(first.send(FEES, fees(1)).done);
    expect(server.get('validators.prepare_beacon_proposer', '1')).toBeDefined();
    await first.finish(first.send(REGISTER, REGISTRATIONS).done);
    await first.finish(first.app.destroy());
    a.upstream.kill();
    await clock.pass(10_000);
    expect(told(b, REGISTER)).toEqual(REGISTRATIONS);
    expect(readiness(second, 'b')).toMatchObject({ isPrepared: true, validators: 1 });
  });

  it('reaches the relays once for each node, however many replicas there are', async () => {
    const { first, a, b, clock } = await replicas();
    await first.ask(REGISTER, REGISTRATIONS);
    await clock.pass(5000);
    a.upstream.kill();
    await clock.pass(30_000);
    expect([told(a, REGISTER), told(b, REGISTER)]).toEqual([REGISTRATIONS, REGISTRATIONS]);
  });

  it('that is slow to be saved holds up its own answer, and no duty', async () => {
    const { first, b, clock } = await replicas();
    vi.spyOn(first.app.store, 'saved').mockReturnValue(new Promise(() => {}));
    const announced = first.send(FEES, fees(1));
    const subnets = first.send(SUBNETS, [
      { validator_index: '1', committee_index: '0', slot: '130' },
    ]);
    await clock.pass(50);
    const duties = [
      first.send(BLOCK),
      first.send('/eth/v1/validator/attestation_data?slot=124&committee_index=0'),
      first.send('/eth/v2/beacon/pool/attestations', { message: { slot: '124' } }),
    ];
    await clock.pass(1000);
    expect(duties.map(({ status, ms }) => [status, ms < 50])).toEqual(
      duties.map(() => [200, true]),
    );
    expect([announced.status, told(b, FEES).slice(0, 1)]).toEqual([null, fees(1)]);
    expect(subnets.ms).toBeLessThan(250);
  });

  it('keeps a drain from being idle while another replica uses the node', async () => {
    const { first, second, a, finish } = await replicas();
    a.on('/states/', { ms: 5000 });
    const slow = second.send('/eth/v2/debug/beacon/states/head');
    await finish(first.app.maintenance.drain('cl', 'a', false));
    const { message } = await finish(first.app.maintenance.waitIdle('cl', 'a', 10_000));
    expect([message, slow.node]).toEqual([expect.stringContaining('1 other replica'), 'a']);
  });
});
