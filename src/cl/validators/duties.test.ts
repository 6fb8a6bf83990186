import { describe, expect, it } from 'vitest';
import { hashOf } from '../../../test/kit/chain.js';
import { jsonAnswer } from '../../../test/kit/node-server.js';
import { startStaking } from './staking.fixture.js';

const HANG = { ms: Infinity };
const error = (code, message = 'No', more = {}) => jsonAnswer({ code, message, ...more }, code);
const after = (ms, answer = { status: 200 }) => ({ ms, ...answer });
const SSZ = ['content-type', 'application/octet-stream'];

async function connected(options) {
  const t = await startStaking(options);
  await t.connectValidator();
  return t;
}

/** Gives these nodes a new block on the first one's head. */
async function grow(t, ...nodes) {
  const block = t.chain.grow(nodes[0].view.head);
  for (const node of nodes) node.view.stay(block);
  await t.clock.pass(50);
  return block;
}

describe('a signed message', () => {
  const POOL = '/eth/v2/beacon/pool/attestations';

  it.each([
    POOL,
    '/eth/v1/beacon/pool/sync_committees',
    '/eth/v1/beacon/pool/voluntary_exits',
    '/eth/v2/validator/aggregate_and_proofs',
    '/eth/v1/validator/contribution_and_proofs',
    '/eth/v2/beacon/blocks?broadcast_validation=consensus_and_equivocation',
  ])('to %s reaches every node unchanged, though the client hangs up', async (path) => {
    const t = await startStaking();
    const body = Buffer.from('{ "message": {"slot": "124"} }');
    t.send(path, body).hangUp();
    await t.clock.pass(100);
    for (const node of [t.a, t.b, t.c]) {
      expect(node.got(path).map((request) => request.body)).toEqual([body]);
    }
  });

  const known = (...indexes) =>
    error(400, 'Failed', { failures: indexes.map((index) => ({ index, message: 'Duplicate' })) });
  const failures = (...indexes) =>
    error(400, 'Failed', { failures: indexes.map((index) => ({ index, message: 'Bad' })) });
  it.each([
    ['the first success', [after(90), after(30), HANG], 'b 200 35'],
    ['a 200 rather than a 202', [after(0, { status: 202 }), after(200), HANG], 'b 200 205'],
    ['a 202 if no 200 comes', [after(0, { status: 202 }), HANG, error(400)], 'a 202 500'],
    ['a late success rather than a 400', [error(400), error(400), after(3000)], 'c 200 3005'],
    ['a 400 that all give', [error(400), error(400), error(400)], 'a 400 5'],
    [
      'no 400 that a node in trouble has not confirmed',
      [error(400), error(503), error(400)],
      'b 503 5',
    ],
    ['a 400 in the end, beside a node that hangs', [error(400), HANG, error(400)], 'a 400 4000'],
    ['a success soon, if nodes know it and one hangs', [HANG, known(0), known(0)], 'b 200 500'],
    ['a success if each node had a part by gossip', [known(0), known(1), known(0, 1)], 'a 200 5'],
    ["the client's own duplicate, if all say the same", [known(0), known(0), known(0)], 'a 400 5'],
    ['the shortest list of failures', [failures(0, 1), failures(1), error(400)], 'b 400 5'],
    [
      "no gateway's page",
      [{ status: 200, headers: { 'content-type': 'text/html' }, body: '<p>' }, after(50), HANG],
      'b 200 55',
    ],
  ])('gets %s', async (_, answers, expected) => {
    const t = await startStaking();
    for (const [i, node] of [t.a, t.b, t.c].entries()) node.on(POOL, answers[i]);
    const { node, status, ms } = await t.ask(POOL, []);
    expect(`${node} ${status} ${ms}`).toBe(expected);
  });

  it('goes to the active node alone with broadcast = false', async () => {
    const t = await startStaking({ toml: '[validators]\nbroadcast = false' });
    t.a.on(POOL, error(400));
    expect((await t.ask(POOL, [])).status).toBe(400);
    expect([...t.b.got(POOL), ...t.c.got(POOL)]).toEqual([]);
  });

  it("finds room though other clients' reads are refused", async () => {
    const t = await startStaking({ toml: '[limits]\nmax_waiting_requests = 20' });
    for (const node of [t.a, t.b, t.c]) node.on('/node/peers', HANG);
    for (let i = 0; i < 20; i++) t.send('/eth/v1/node/peers');
    expect((await t.ask('/eth/v1/node/peers')).status).toBe(503);
    expect((await t.ask(POOL, { message: {} })).status).toBe(200);
  });

  it('that is a blinded block reaches its drained producer when no node serves', async () => {
    const t = await connected({ names: ['a', 'b'] });
    await t.ask('/eth/v3/validator/blocks/124');
    await t.finish(t.app.pools.cl.drain('a', true));
    t.b.upstream.kill();
    await t.clock.pass(10_000);
    expect(t.app.pools.cl.route.state).toBe('down');
    t.a.on('blinded_blocks', after(0));
    const seen = await t.ask('/eth/v2/beacon/blinded_blocks', { message: { slot: '124' } });
    expect([seen.node, seen.status]).toEqual(['a', 200]);
  });

  it('goes to no node that is unhealthy or drained', async () => {
    const t = await startStaking({ setUp: ({ b }) => (b.logic.syncing.is_optimistic = true) });
    await t.app.pools.cl.drain('c', false);
    await t.ask(POOL, { message: {} });
    expect([t.a, t.b, t.c].map((node) => node.got(POOL).length)).toEqual([1, 0, 0]);
  });

  it.each([
    ['answers', after(200), 200, 'a'],
    ['hangs', HANG, 490, 'b'],
    ['rejects it', after(200, error(400)), 200, 'b'],
  ])(
    'that is a blinded block goes to its producer first, which %s',
    async (_, answer, ms, name) => {
      const t = await connected();
      await t.ask('/eth/v3/validator/blocks/124');
      for (const node of [t.a, t.b, t.c])
        node.on('blinded_blocks', node === t.a ? answer : after(0));
      const seen = t.send('/eth/v2/beacon/blinded_blocks', { message: { slot: '124' } });
      await t.clock.pass(ms);
      expect([t.a, t.b].map((node) => node.got('blinded_blocks').length)).toEqual([1, 0]);
      await t.clock.pass(50);
      expect([seen.node, t.c.got('blinded_blocks').length]).toEqual([name, 1]);
    },
  );
});

describe('attestation data', () => {
  const DATA = '/eth/v1/validator/attestation_data?slot=124&committee_index=0';
  const data = (t, head, source = 'right', target = 'right') => ({
    ...t.network.attestationData(head, 124),
    source: { epoch: '2', root: hashOf(source) },
    target: { epoch: '3', root: hashOf(target) },
  });
  const says = (...args) => jsonAnswer({ data: data(...args) });

  it('is the answer with the newest head, byte for byte, even from one node alone', async () => {
    const t = await connected();
    const block = await grow(t, t.c);
    const answer = { ...says(t, block), body: `${says(t, block).body}\n ` };
    for (const node of [t.a, t.b]) node.on(DATA, says(t, block.parent));
    t.c.on(DATA, after(100, answer));
    expect(await t.ask(DATA)).toMatchObject({ node: 'c', text: answer.body, ms: 105 });
    expect(await t.metric('duty_disagreements_total{about="head"}')).toBe(1);
  });

  it.each([
    ['wrong', 'right'],
    ['right', 'wrong'],
  ])(
    'has the checkpoints of most nodes, not a newer head with a %s source and a %s target',
    async (source, target) => {
      const t = await connected();
      const block = await grow(t, t.a);
      t.a.on(DATA, says(t, block, source, target));
      for (const node of [t.b, t.c]) node.on(DATA, after(100, says(t, block.parent)));
      expect((await t.ask(DATA)).node).toBe('b');
      expect(await t.metric('duty_disagreements_total{about="checkpoints"}')).toBe(1);
      expect(t.lines).toEqual([]);
    },
  );

  it("is the active node's in a tie, with one warning", async () => {
    const t = await connected({ names: ['a', 'b'] });
    t.a.on(DATA, after(100, says(t, t.chain.head, 'one')));
    t.b.on(DATA, says(t, t.chain.head, 'other'));
    expect([(await t.ask(DATA)).node, (await t.ask(DATA)).node]).toEqual(['a', 'a']);
    expect(t.lines).toEqual([expect.stringMatching(/^a and b disagree on the source or target/)]);
  });

  it('is compared in SSZ too, and across encodings', async () => {
    const t = await connected();
    const inSsz = ({ beacon_block_root, source, target }) => {
      const epoch = (value) => Buffer.from(BigUint64Array.of(BigInt(value)).buffer);
      const root = (value) => Buffer.from(value.slice(2), 'hex');
      const points = [source, target].flatMap((point) => [epoch(point.epoch), root(point.root)]);
      const body = Buffer.concat([epoch(124), epoch(0), root(beacon_block_root), ...points]);
      return { status: 200, headers: { 'content-type': 'application/octet-stream' }, body };
    };
    const right = inSsz(data(t, t.chain.head));
    t.a.on(DATA, inSsz(data(t, t.chain.head, 'wrong')));
    t.b.on(DATA, right);
    t.c.on(DATA, says(t, t.chain.head));
    expect(await t.ask(DATA)).toMatchObject({ node: 'b', body: right.body });
  });

  it.each([
    ['at once, when the third node cannot change it', 'c', 5],
    ['at once, when the active node cannot change it', 'a', 5],
    ['within 500 ms, when only one node answers', 'ab', 400],
  ])('comes %s', async (_, hanging, ms) => {
    const t = await connected();
    for (const name of hanging) t[name].on(DATA, HANG);
    expect(await t.ask(DATA)).toMatchObject({ status: 200, ms });
  });

  it("waits a share of the chain's own slot", async () => {
    const spec = jsonAnswer({ data: { SLOTS_PER_EPOCH: '32', SLOT_DURATION_MS: '6000' } });
    const t = await connected({ setUp: ({ a }) => a.on('/config/spec', spec) });
    for (const node of [t.a, t.b]) node.on(DATA, HANG);
    expect((await t.ask(DATA)).ms).toBe(200);
  });

  it('is asked again when the only node with the new head hangs, and another gets it', async () => {
    const t = await connected();
    const block = await grow(t, t.a);
    t.a.on(DATA, HANG);
    const seen = t.send(DATA);
    t.clock.after(200, () => t.b.view.stay(block));
    await t.clock.pass(300);
    expect(seen.text).toContain(block.hash);
  });

  it("is the first round's within 500 ms, if no node answers the second", async () => {
    const t = await connected();
    const block = await grow(t, t.a);
    t.a.on(DATA, HANG);
    const seen = t.send(DATA);
    await t.clock.pass(200);
    for (const node of [t.b, t.c]) node.on(DATA, HANG);
    t.b.view.stay(block);
    await t.clock.pass(300);
    expect([seen.status, t.b.got(DATA).length]).toEqual([200, 2]);
  });

  it('of a second round is not one that most nodes disputed in the first', async () => {
    const t = await connected({ names: ['a', 'b', 'c', 'd'] });
    const block = await grow(t, t.a);
    t.a.on(DATA, HANG);
    t.b.on(DATA, says(t, block.parent, 'wrong'));
    for (const node of [t.c, t.d]) node.on(DATA, after(300, says(t, block.parent)));
    const seen = t.send(DATA);
    t.clock.after(330, () => t.b.view.stay(block));
    await t.clock.pass(500);
    expect([seen.node, t.b.got(DATA).length]).toEqual(['c', 2]);
  });

  it.each([
    ['two agree', (t) => t.a.on(DATA, HANG), 200],
    ['the second is late', (t) => [t.a.on(DATA, HANG), t.b.on(DATA, { ms: 900 })], 200],
    ['one alone answers', (t) => [t.a.on(DATA, HANG), t.b.on(DATA, HANG)], 503],
    ['all differ', (t) => [t.a, t.b].map((n) => n.on(DATA, says(t, t.chain.head, n.name))), 503],
    ['the others are dead', (t) => [t.a, t.b].map((node) => node.upstream.kill()), 503],
  ])('with quorum = 2, when %s', async (_, setUp, status) => {
    const t = await connected({ toml: '[validators]\nquorum = 2' });
    setUp(t);
    const seen = await t.ask(DATA);
    expect([seen.status, seen.text.includes('validators.quorum')]).toEqual([
      status,
      status === 503,
    ]);
    expect(await t.metric('errors_total{layer="cl",kind="no_quorum"}')).toBe(
      Number(status === 503),
    );
  });

  it('meets no quorum through a node that is not healthy yet', async () => {
    const t = await connected({ toml: '[validators]\nquorum = 2', names: ['a', 'b'] });
    t.b.upstream.kill();
    await t.clock.pass(10_000);
    t.b.upstream.isDead = false;
    t.a.upstream.kill();
    expect((await t.ask(DATA)).text).toContain('validators.quorum');
    expect(t.b.got(DATA)).toHaveLength(1);
  });

  it('refuses a quorum that the nodes can never reach', async () => {
    await expect(startStaking({ toml: '[validators]\nquorum = 4' })).rejects.toThrow(
      /validators.quorum.*number of beacon nodes \(3\)/,
    );
  });

  it.each(['', '[validators]\nquorum = 2'])(
    'passes on an optimistic 503, and no old answer',
    async (toml) => {
      const t = await connected({ toml });
      expect((await t.ask(DATA)).status).toBe(200);
      t.a.on(DATA, error(500));
      t.b.on(DATA, error(503, 'Head is optimistic'));
      t.c.on(DATA, HANG);
      expect(await t.ask(DATA)).toMatchObject({
        status: 503,
        text: error(503, 'Head is optimistic').body,
      });
    },
  );

  it('costs each node one request for many validators, though the first hangs up', async () => {
    const spec = jsonAnswer({ data: { SLOTS_PER_EPOCH: '32', ELECTRA_FORK_EPOCH: '0' } });
    const t = await connected({ setUp: ({ a }) => a.on('/config/spec', spec) });
    const [first, ...others] = Array.from({ length: 200 }, (_, i) => t.send(DATA + (i % 64)));
    first.hangUp();
    await t.clock.pass(10);
    expect(others.filter(({ status }) => status !== 200)).toEqual([]);
    expect([t.a, t.b, t.c].map((node) => node.got(DATA).length)).toEqual([1, 1, 1]);
  });

  it("is asked for committee 0 since Electra, so that no client's index reaches the others", async () => {
    const spec = jsonAnswer({ data: { SLOTS_PER_EPOCH: '32', ELECTRA_FORK_EPOCH: '0' } });
    const t = await connected({ setUp: ({ a }) => a.on('/config/spec', spec) });
    for (const node of [t.a, t.b, t.c]) node.on('committee_index=999', error(400));
    t.send(DATA.replace(/0$/, '999'));
    expect((await t.ask(DATA)).status).toBe(200);
  });

  it('is not shared between clients with different credentials for the node', async () => {
    const t = await connected();
    for (const node of [t.a, t.b, t.c])
      node.on(DATA, ({ headers }) =>
        headers.authorization === 'Bearer right' ? null : error(401),
      );
    const seen = ['wrong', 'right'].map((word) =>
      t.send(DATA, undefined, ['authorization', `Bearer ${word}`]),
    );
    await t.clock.pass(50);
    expect(seen.map(({ status }) => status)).toEqual([401, 200]);
  });

  it('of a single node is not shared with a validator that has heard of a newer head', async () => {
    const t = await connected({ names: ['a'] });
    const events = t.listen();
    await t.clock.pass(100);
    t.a.on(DATA, after(300, says(t, t.chain.head)));
    t.send(DATA);
    await t.clock.pass(10);
    const block = await grow(t, t.a);
    t.a.on(DATA, says(t, block));
    expect(events.at(-1).block).toBe(block.hash);
    expect((await t.ask(DATA)).text).toContain(block.hash);
  });

  it('is not shared between slots, encodings, heads, or committees before Electra', async () => {
    const spec = jsonAnswer({ data: { SLOTS_PER_EPOCH: '32', ELECTRA_FORK_EPOCH: '4' } });
    const t = await connected({ setUp: ({ a }) => a.on('/config/spec', spec) });
    for (const node of [t.a, t.b, t.c]) node.on('attestation_data', { ms: 300 });
    t.send(DATA);
    t.send(`${DATA}1`);
    t.send(DATA.replace('124', '123'));
    t.send(DATA, undefined, ['accept', 'application/octet-stream']);
    await grow(t, t.a);
    t.send(DATA);
    await t.clock.pass(10);
    expect(t.a.got('attestation_data').map(({ query }) => [...query.values()].join())).toEqual([
      '124,0',
      '124,01',
      '123,0',
      '124,0',
      '124,0',
    ]);
  });
});

describe("the head's root", () => {
  const ROOT = '/eth/v1/beacon/blocks/head/root';

  it('is read from the active node alone while no validator is connected', async () => {
    const t = await startStaking();
    await grow(t, t.b);
    expect([(await t.ask(ROOT)).node, t.b.got(ROOT)]).toEqual(['a', []]);
  });

  it('is the newest agreed one for a validator, unless that is optimistic', async () => {
    const t = await connected();
    await grow(t, t.b);
    expect((await t.ask(ROOT)).node).toBe('b');
    t.b.logic.syncing.is_optimistic = true;
    expect((await t.ask(ROOT)).node).toBe('a');
  });
});

describe('a proposal', () => {
  const BLOCK = '/eth/v3/validator/blocks/124';
  async function at(t, ms) {
    await t.clock.pass(9000 - 100 + ms);
  }

  it('goes to the active node alone when all is well', async () => {
    const t = await connected();
    t.a.on(BLOCK, { ms: 1400 });
    expect([(await t.ask(BLOCK)).node, t.b.got(BLOCK)]).toEqual(['a', []]);
  });

  it.each([
    ["the first node's block until 2.5 s", { ms: 2400 }, 0, 'a', 2405],
    ["the second node's at 2.5 s", HANG, 0, 'b', 2500],
    ['2.5 s from the start of the slot', HANG, 600, 'b', 1900],
    ["the second node's as soon as the first fails", after(1800, error(500)), 0, 'b', 1805],
  ])('takes %s', async (_, answer, askedAt, name, ms) => {
    const t = await connected();
    await at(t, askedAt);
    t.a.on(BLOCK, answer);
    const seen = await t.ask(BLOCK);
    expect([seen.node, t.b.got(BLOCK).length, t.c.got(BLOCK).length]).toEqual([name, 1, 0]);
    expect(seen.ms - ms).toBeGreaterThanOrEqual(0);
    expect(seen.ms - ms).toBeLessThanOrEqual(20);
  });

  it('is hedged on a node with the agreed head', async () => {
    const t = await connected();
    await grow(t, t.a, t.c);
    t.a.on(BLOCK, HANG);
    expect([(await t.ask(BLOCK)).node, t.b.got(BLOCK)]).toEqual(['c', []]);
  });

  it('finds the fee recipient on the second node, though the first hung on it', async () => {
    const t = await connected();
    t.a.on('/validator/', HANG);
    t.send('/eth/v1/validator/prepare_beacon_proposer', [{ validator_index: '1' }]);
    await t.clock.pass(1000);
    expect(t.b.logic.validatorState.has('prepare_beacon_proposer')).toBe(true);
  });
});

describe('a fee recipient that hangs', () => {
  const FEES = '/eth/v1/validator/prepare_beacon_proposer';

  it('is not hedged on a node with copy_validator_state = false', async () => {
    const t = await connected({ keys: { b: 'copy_validator_state = false' } });
    t.a.on(FEES, HANG);
    expect([(await t.ask(FEES, [{ validator_index: '1' }])).node, t.b.got(FEES)]).toEqual([
      'c',
      [],
    ]);
  });

  it('is not hedged once a newer one has come', async () => {
    const t = await connected();
    t.a.on(FEES, ({ body }) => (body.includes('old') ? HANG : null));
    for (const fee_recipient of ['old', 'new'])
      t.send(FEES, [{ validator_index: '1', fee_recipient }]);
    await t.clock.pass(1000);
    expect(t.b.got(FEES).map(({ body }) => JSON.parse(body)[0].fee_recipient)).toEqual(['new']);
  });
});

describe('a duty read', () => {
  it.each([
    '/eth/v2/validator/aggregate_attestation?slot=1',
    '/eth/v1/validator/sync_committee_contribution?slot=1',
  ])('of %s goes on after a 404, which stands if every node gives it', async (path) => {
    const t = await connected({ toml: '[global]\nmax_retries = 0' });
    for (const node of [t.a, t.b]) node.on(path, error(404));
    for (let i = 0; i < 10; i++) expect((await t.ask(path)).node).toBe('c');
    t.c.on(path, error(404));
    expect(await t.ask(path)).toMatchObject({ status: 404, node: 'a' });
  });

  it('is hedged from the first call on, however many there are', async () => {
    const t = await startStaking();
    t.a.on('/duties/', HANG);
    const all = Array.from({ length: 50 }, () =>
      t.send('/eth/v1/validator/duties/attester/3', ['1']),
    );
    await t.clock.pass(650);
    expect(new Set(all.map(({ node }) => node))).toEqual(new Set(['b']));
  });

  const live = (...flags) => jsonAnswer({ data: flags.map((is_live) => ({ is_live })) });
  it.each([
    [[live(false), live(false), after(900, live(true))], 'c 905'],
    [[live(true), HANG, HANG], 'a 5'],
    [[live(true, false), after(50, live(true, true)), HANG], 'b 55'],
    [[error(500), live(false), HANG], 'b 2000'],
  ])(
    'of liveness takes the answer with the most live validators (%#)',
    async (answers, expected) => {
      const t = await connected();
      for (const [i, node] of [t.a, t.b, t.c].entries()) node.on('liveness', answers[i]);
      const { node, ms } = await t.ask('/eth/v1/validator/liveness/3', ['1']);
      expect(`${node} ${ms}`).toBe(expected);
    },
  );
});

describe('head events', () => {
  const streams = (t) => [t.a, t.b, t.c].map(({ logic }) => logic.streams.size);
  const roots = (events) => events.map(({ block }) => block);
  async function listening(topics) {
    const t = await connected();
    const events = t.listen(topics);
    await t.clock.pass(100);
    return [t, events];
  }

  it('are followed on each node only while a validator is connected', async () => {
    const t = await startStaking();
    await t.ask('/eth/v1/beacon/headers/head');
    expect(streams(t)).toEqual([0, 0, 0]);
    await t.connectValidator();
    expect(streams(t)).toEqual([1, 1, 1]);
    await t.clock.pass(2 * 32 * 12_000 + 2000);
    expect(streams(t)).toEqual([0, 0, 0]);
  });

  it('come once, from the first node, which then serves the block', async () => {
    const [t, events] = await listening();
    const block = await grow(t, t.c);
    expect(roots(events)).toEqual([block.hash]);
    expect((await t.ask(`/eth/v2/beacon/blocks/${block.hash}`)).status).toBe(200);
    expect((await t.ask('/eth/v1/node/version')).node).toBe('a');
    for (const node of [t.a, t.b]) node.view.stay(block);
    await t.clock.pass(5000);
    expect(roots(events)).toEqual([block.hash]);
    expect(await t.metric('duty_first_total{node="c",duty="head",step="served"}')).toBe(1);
  });

  it('leave out the blocks of a fork that only the active node follows', async () => {
    const [t, events] = await listening();
    const first = await grow(t, t.b, t.c);
    await grow(t, t.a);
    await grow(t, t.a);
    await t.clock.pass(2000);
    expect(roots(events)).toEqual([first.hash]);
    expect(await t.metric('duty_disagreements_total{about="chain"}')).toBe(2);
  });

  it('follow a reorg once most nodes have made it', async () => {
    const [t, events] = await listening();
    const first = await grow(t, t.a, t.b, t.c);
    const rival = t.chain.grow(first.parent);
    for (const node of [t.b, t.c]) node.view.stay(rival);
    await t.clock.pass(50);
    expect(roots(events)).toEqual([first.hash, rival.hash]);
  });

  it('leave out a block that is optimistic, or far in the future', async () => {
    const [t, events] = await listening();
    t.b.logic.emit('head', { slot: '124', block: hashOf('one'), execution_optimistic: true });
    t.b.logic.emit('head', { slot: '9999', block: hashOf('other'), execution_optimistic: false });
    await t.clock.pass(400);
    const block = await grow(t, t.a);
    expect(roots(events)).toEqual([block.hash]);
  });

  it("hold an epoch's first block back until most nodes have it, or for 2 s", async () => {
    const [t, events] = await listening();
    for (let i = 0; i < 4; i++) await grow(t, t.a, t.b, t.c);
    await grow(t, t.a);
    await t.clock.pass(1500);
    expect(events.at(-1).slot).toBe('127');
    await t.clock.pass(1600);
    expect(events.at(-1).slot).toBe('128');
  });

  it('wait for a second node while the first has left a vote unanswered', async () => {
    const [t, events] = await listening();
    t.a.on('attestation_data', HANG);
    const first = await grow(t, t.a);
    await t.ask('/eth/v1/validator/attestation_data?slot=124&committee_index=0');
    for (const node of [t.b, t.c]) node.view.stay(first);
    const second = await grow(t, t.a);
    await t.clock.pass(900);
    expect(roots(events)).toEqual([first.hash]);
    t.b.view.stay(second);
    await t.clock.pass(50);
    expect(roots(events)).toEqual([first.hash, second.hash]);
  });

  it('are rebuilt from probes when no stream speaks', async () => {
    const [t, events] = await listening();
    for (const { logic } of [t.a, t.b, t.c]) logic.isMute = true;
    const block = await grow(t, t.b);
    await t.clock.pass(3000);
    expect(roots(events)).toEqual([block.hash]);
  });
});

describe('builder registrations', () => {
  const REGISTER = '/eth/v1/validator/register_validator';
  const numbers = Buffer.from(BigUint64Array.of(60_000_000n, 2n ** 60n).buffer);
  const inSsz = Buffer.concat([
    Buffer.alloc(20, 1),
    numbers,
    Buffer.alloc(48, 2),
    Buffer.alloc(96, 3),
  ]);
  const message = {
    fee_recipient: `0x${'01'.repeat(20)}`,
    gas_limit: '60000000',
    timestamp: '1152921504606846976',
    pubkey: `0x${'02'.repeat(48)}`,
  };
  const inJson = [{ message, signature: `0x${'03'.repeat(96)}` }];
  const onlyJson = ({ headers }) => (headers['content-type'].includes('json') ? null : error(415));
  const kept = (node) =>
    (node.logic.validatorState.get('register_validator') ?? []).map(({ body }) => body);

  it('go in advance only to a node with copy_registrations', async () => {
    const t = await startStaking({ keys: { b: 'copy_registrations = true' } });
    await t.ask(REGISTER, inSsz, SSZ);
    expect([t.a, t.b, t.c].map(kept)).toEqual([[inSsz], [inSsz], []]);
  });

  it('in SSZ reach a JSON-only node that is active, gets copies, or takes over', async () => {
    const t = await startStaking({ keys: { c: 'copy_registrations = true' } });
    for (const node of [t.a, t.b, t.c]) node.on(REGISTER, onlyJson);
    expect((await t.ask(REGISTER, inSsz, SSZ)).status).toBe(200);
    t.a.upstream.kill();
    await t.clock.pass(6000);
    for (const node of [t.a, t.b, t.c])
      expect(kept(node).map((body) => JSON.parse(body))).toEqual([inJson]);
  });

  it('are not sent again when the node has read them and rejects one', async () => {
    const t = await startStaking();
    t.a.on(REGISTER, error(400, 'Failed', { failures: [{ index: 0, message: 'Bad' }] }));
    expect([(await t.ask(REGISTER, inSsz, SSZ)).status, t.a.got(REGISTER).length]).toEqual([
      400, 1,
    ]);
  });
});

it('copies builder preferences, and replays the latest that are still valid', async () => {
  const PREFERENCES = '/eth/v1/validator/builder_preferences';
  const entry = (slot, max) => ({
    proposer_pubkey: '0x01',
    url: 'https://builder.example',
    auth: { message: { slot } },
    max_execution_payment: max,
  });
  const t = await startStaking();
  for (const node of [t.a, t.b, t.c]) node.on(PREFERENCES, { status: 200 });
  await t.ask(PREFERENCES, [entry('100', '1'), entry('130', '1')]);
  await t.ask(PREFERENCES, [entry('130', '2')]);
  expect(t.b.got(PREFERENCES)).toHaveLength(2);
  t.app.cl.onConnectionLost(t.app.pools.cl.nodes[1]);
  await t.clock.pass(2000);
  expect(JSON.parse(t.b.got(PREFERENCES)[2].body)).toEqual([entry('130', '2')]);
});

describe('a fork', () => {
  const schedule = (...epochs) =>
    jsonAnswer({
      data: ['0', ...epochs].map((epoch, i) => ({ current_version: `0x0${i}000000`, epoch })),
    });
  const start = (schedules) =>
    startStaking({
      setUp: (nodes) =>
        Object.values(nodes).forEach((node, i) => node.on('fork_schedule', schedules[i])),
    });

  it('that a node lacks is named once in the log, and in a gauge until the node is upgraded', async () => {
    const t = await start([schedule('9'), schedule('18446744073709551615'), schedule('9')]);
    await t.clock.pass(301_000);
    expect(t.lines.filter((line) => line.includes('fork'))).toEqual([
      'b lacks the fork 0x01000000 at epoch 9, which a has; upgrade it before then',
    ]);
    const gauges = () =>
      Promise.all([...'abc'].map((name) => t.metric(`cl_node_lacks_fork{node="${name}"}`)));
    expect(await gauges()).toEqual([0, 1, 0]);
    t.b.on('fork_schedule', schedule('9'));
    t.app.cl.onConnectionLost(t.app.pools.cl.nodes[1]);
    await t.clock.pass(12_000);
    expect(await gauges()).toEqual([0, 0, 0]);
  });

  it.each([
    ['is past', [schedule('2'), schedule(), schedule()]],
    ['has no date', [schedule('18446744073709551615'), schedule(), schedule()]],
    ['a node cannot be asked about', [schedule('9'), error(404), schedule('9')]],
  ])('that %s causes no warning', async (_, schedules) => {
    const t = await start(schedules);
    expect([...'abc'].map((name) => t.app.cl.forkWarning(name))).toEqual([null, null, null]);
  });
});

it('measures how far into the slot a duty was served and published, and by whom', async () => {
  const t = await connected();
  await t.clock.pass(8900 + 3900);
  t.a.on('/pool/', HANG);
  await t.ask('/eth/v1/validator/attestation_data?slot=124&committee_index=0');
  await t.ask('/eth/v2/beacon/pool/attestations', { message: {} });
  const sum = (step) => t.metric(`duty_slot_seconds_sum{duty="attestation",step="${step}"}`);
  expect([await sum('served'), await sum('published')]).toEqual([3.905, 4.005]);
  expect(await t.metric('duty_first_total{node="b",duty="attestation",step="published"}')).toBe(1);
});

describe('a metered standby', () => {
  const FEES = '/eth/v1/validator/prepare_beacon_proposer';
  const fees = [{ validator_index: '1', fee_recipient: `0x${'11'.repeat(20)}` }];
  const keys = { c: 'metered = true' };

  it('gets no copies of validator state until it is the only standby left', async () => {
    const t = await connected({ keys });
    await t.ask(FEES, fees);
    await t.clock.pass(40_000);
    expect([t.b.got(FEES).length, t.c.got(FEES).length]).toEqual([1, 0]);
    t.b.upstream.kill();
    await t.clock.pass(45_000);
    expect(t.c.got(FEES)).toHaveLength(1);
  });

  it('gets copies of validator state when the quorum needs it', async () => {
    const t = await connected({ keys, toml: '[validators]\nquorum = 3' });
    await t.ask(FEES, fees);
    expect(t.c.got(FEES)).toHaveLength(1);
  });
});
