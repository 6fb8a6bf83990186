// The whole proxy on a virtual clock, before nodes whose pools share nothing.
import { describe, expect, it, vi } from 'vitest';
import { startApp } from '../../app.fixture.js';
import { Cluster } from '../../pool/cluster.fixture.js';
import {
  call,
  failure,
  givePool,
  hashOf,
  nameOf,
  newChain,
  PENDING_NONCE,
  RAW,
  SEND,
  send,
} from './pools.fixture.js';

const SYNC = 'eth_sendRawTransactionSync';
const MODE = (mode) => `[el]\ntransactions = "${mode}"`;
const LIMITED = { error: { code: -32005, message: 'rate limit exceeded' } };
const batch = (...calls) => calls.map((one, id) => ({ ...one, id }));

// The virtual clock does not wait for a module to load, so the senders are recovered beforehand.
const { NONCES } = vi.hoisted(() => ({ NONCES: new Map() }));
vi.mock('./decode.js', async (original) => ({
  ...(await original()),
  accountNonceOf: async (raw) => NONCES.get(raw),
}));
const { accountNonceOf } = await vi.importActual('./decode.js');
for (const raw of Object.values(RAW)) NONCES.set(raw, await accountNonceOf(raw));

async function setUp(toml = '', names = ['a', 'b', 'c']) {
  const chain = newChain();
  const t = await startApp('el', names, toml, (nodes) => {
    for (const node of Object.values(nodes)) givePool(node, chain);
  });
  const reply = async (message, ms) => JSON.parse((await t.ask(message, ms)).text);
  return {
    ...t,
    chain,
    reply,
    async sendAll(...all) {
      for (const name of all) expect((await reply(send(name))).result).toBe(hashOf(name));
    },
    async kill(node) {
      node.state = 'dead';
      await t.clock.pass(5000);
      expect(t.pool.route.active.name).not.toBe(node.name);
    },
    async mine(...all) {
      chain.blocks[++chain.height] = all;
      await t.clock.pass(2000);
    },
  };
}

describe('a node that becomes active', () => {
  it("gets each account's transactions in nonce order, and a standby gets none", async () => {
    const t = await setUp();
    await t.sendAll('x2', 'y1', 'odd', 'x0', 'y0', 'x1');
    await t.clock.pass(10_000);
    expect([t.a.got.length, t.b.got, t.c.got]).toEqual([6, [], []]);
    await t.kill(t.a);
    const of = (account) => t.b.got.filter((name) => name.startsWith(account));
    expect([of('x'), of('y'), of('odd')]).toEqual([['x0', 'x1', 'x2'], ['y0', 'y1'], ['odd']]);
    expect(t.c.got).toEqual([]);
    expect(t.lines).toContain('replayed 6 transactions to b');
  });

  it('gets what the old node accepts during a planned switch', async () => {
    const t = await setUp();
    await t.sendAll('x0');
    t.b.ms = 500;
    void t.pool.drain('a', false);
    await t.sendAll('x1');
    expect(t.a.got).toEqual(['x0', 'x1']);
    await t.clock.pass(450);
    expect((await t.reply(PENDING_NONCE, 2000)).result).toBe(2);
    await t.clock.pass(2000);
    expect([t.pool.route.active.name, t.b.got]).toEqual(['b', ['x0', 'x1']]);
  });

  it('gets those of a batch that were accepted, and no others', async () => {
    const t = await setUp();
    t.a.script = ({ params }) => (params[0] === RAW.y0 ? failure('insufficient funds') : null);
    await t.ask(batch(send('x0'), PENDING_NONCE, send('y0'), send('x1')));
    await t.kill(t.a);
    expect(t.b.got).toEqual(['x0', 'x1']);
  });

  it('gets a replacement, and never what it replaced', async () => {
    const t = await setUp();
    await t.sendAll('x0', 'y0', 'x0+');
    await t.kill(t.a);
    expect(t.b.got.toSorted()).toEqual(['x0+', 'y0']);
  });

  it('gets nothing that is mined, and no block is read once nothing is kept', async () => {
    const t = await setUp();
    await t.sendAll('x0', 'odd', 'x1');
    await t.mine('x0', 'odd');
    await t.kill(t.a);
    expect(t.b.got).toEqual(['x1']);
    await t.mine('x1');
    for (let i = 0; i < 9; i++) await t.mine();
    t.b.asked.length = 0;
    await t.mine();
    expect(t.b.asked).toEqual([]);
  });

  it('gets a transaction whose block was orphaned', async () => {
    const t = await setUp();
    await t.sendAll('x0');
    await t.mine('x0');
    await t.kill(t.a);
    expect(t.b.got).toEqual([]);
    Object.assign(t.chain, { blocks: {}, fork: 'other' });
    await t.mine();
    await t.mine();
    expect(t.b.got).toEqual(['x0']);
  });

  it('gets nothing that is half an hour old', async () => {
    const t = await setUp('[global]\nhealth_check_interval_ms = 10000');
    await t.sendAll('x0');
    await t.clock.pass(60_000);
    await t.sendAll('x1');
    await t.clock.pass(29 * 60_000);
    void t.pool.drain('a', false);
    await t.clock.pass(1000);
    expect(t.b.got).toEqual(['x1']);
  });

  it('gets the newest when they do not all fit, and the log says so', async () => {
    const t = await setUp('[limits]\nmax_kept_transactions_size = 1500');
    await t.sendAll('x0', 'x1', 'x2');
    await t.kill(t.a);
    expect(t.b.got).toEqual(['x1', 'x2']);
    expect(t.lines.join()).toContain('limits.max_kept_transactions_size');
  });

  it('is offered again what it refused, but not what it has mined', async () => {
    const t = await setUp();
    await t.sendAll('x0', 'y0');
    const errors = { x0: 'nonce too low', y0: 'insufficient funds' };
    t.b.script = ({ method, params }) =>
      method === SEND ? failure(errors[nameOf(params[0])]) : null;
    await t.kill(t.a);
    t.b.script = () => null;
    await t.clock.pass(20_000);
    expect([...t.b.pool]).toEqual(['y0']);
    expect(t.lines.filter((line) => line.includes('refused the replay'))).toEqual([
      'b refused the replay of 1 transaction: error "insufficient funds"',
    ]);
  });

  it('serves after catch_up_wait_ms although the replay hangs', async () => {
    const t = await setUp('[global]\ncatch_up_wait_ms = 700');
    await t.sendAll('x0');
    const { fault } = t.b;
    t.b.fault = (request) => (request.body.includes(SEND) ? { ms: 1e6 } : fault(request));
    void t.pool.drain('a', false);
    await t.clock.pass(650);
    expect(t.pool.route.active.name).toBe('a');
    await t.clock.pass(100);
    expect(t.pool.route.active.name).toBe('b');
    expect((await t.reply(PENDING_NONCE)).result).toBe(0);
    expect(t.lines.join()).toContain('b still lacks 1 transaction after 700 ms');
  });
});

describe('before any switch', () => {
  const FAULTS = {
    'is dead': (node) => (node.state = 'dead'),
    'is frozen': (node) => (node.state = 'frozen'),
    'is slow': (node) => (node.ms = 20_000),
    'limits its rate': (node) => (node.script = () => LIMITED),
  };
  const READS = [
    [PENDING_NONCE, 2],
    [batch(call('eth_gasPrice'), PENDING_NONCE), 2],
    [call('eth_getTransactionByHash', hashOf('x1')), {}],
  ];
  const STAYS_ACTIVE = '[global]\nhealth_check_max_failures = 1000';

  describe.each(Object.entries(FAULTS))('while the active node %s', (_name, breakIt) => {
    it.each(READS)('%j counts what that node accepted', async (message, expected) => {
      const t = await setUp(STAYS_ACTIVE);
      await t.sendAll('x0', 'x1');
      breakIt(t.a);
      expect([await t.reply(message, 3000)].flat().at(-1).result).toEqual(expected);
      expect([t.b.got, t.c.got]).toEqual([['x0', 'x1'], []]);
    });

    it('any other read brings the standby no transaction', async () => {
      const t = await setUp(STAYS_ACTIVE);
      await t.sendAll('x0');
      breakIt(t.a);
      const latest = call('eth_getTransactionCount', 'x', 'latest');
      await t.reply(batch(latest, call('eth_getTransactionByHash', hashOf('y0'))), 3000);
      expect([t.b.asked.length, t.b.got]).toEqual([2, []]);
    });
  });

  it('a send that fails over comes after the earlier ones, and reaches the active node too', async () => {
    const t = await setUp();
    await t.sendAll('x0');
    t.a.script = () => LIMITED;
    await t.sendAll('x1');
    expect(t.b.got).toEqual(['x0', 'x1']);
    t.a.script = () => null;
    expect((await t.reply(PENDING_NONCE)).result).toBe(2);
    expect([[...t.a.pool], t.c.got]).toEqual([['x0', 'x1'], []]);
  });

  it('a node that restarted gets them again, also if it limits its rate at first', async () => {
    const t = await setUp();
    await t.sendAll('x0', 'x1');
    t.a.pool.clear();
    let refusals = 2;
    t.a.script = ({ method }) => (method === SEND && refusals-- > 0 ? LIMITED : null);
    t.pool.connectionLost(t.pool.nodes[0]);
    expect((await t.reply(PENDING_NONCE, 1000)).result).toBe(2);
    expect(t.b.got).toEqual([]);
  });
});

describe.each(['replay', 'broadcast'])('with "%s"', (mode) => {
  it.each([
    call('eth_sendPrivateRawTransaction', RAW.x0),
    call('eth_sendRawTransactionConditional', RAW.x0, {}),
    call('eth_sendBundle', RAW.x0),
    call(SEND, RAW.x0, { knownAccounts: {} }),
  ])('a private or conditional $method reaches one node only', async (message) => {
    const t = await setUp(MODE(mode));
    await t.ask(message);
    await t.ask(batch(message, send('y0')));
    await t.kill(t.a);
    expect([t.a.got.includes('x0'), t.b.got]).toEqual([true, ['y0']]);
  });

  it("a client's own duplicate gets the node's error", async () => {
    const t = await setUp(MODE(mode));
    await t.sendAll('x0');
    expect((await t.reply(send('x0'))).error.message).toBe('already known');
  });
});

it('with "once" nothing is replayed, and no block is read', async () => {
  const t = await setUp(MODE('once'));
  await t.sendAll('x0');
  await t.mine();
  await t.kill(t.a);
  expect((await t.reply(PENDING_NONCE)).result).toBe(0);
  expect([t.a.asked, t.b.got]).toEqual([[SEND], []]);
});

describe('with "broadcast"', () => {
  const refuse = (node) => (node.script = () => failure(`underpriced at ${node.name}`));

  it('the first acceptance is the answer, and slower nodes still get the transaction', async () => {
    const t = await setUp(MODE('broadcast'));
    t.a.ms = 5000;
    refuse(t.b);
    t.c.ms = 50;
    await t.sendAll('x0');
    expect([t.a.got, t.b.got, t.c.got]).toEqual([['x0'], ['x0'], ['x0']]);
  });

  it.each(['up', 'frozen'])("else the active node's error is, with a standby %s", async (state) => {
    const t = await setUp(MODE('broadcast'));
    [t.a, t.b, t.c].forEach(refuse);
    t.a.ms = 300;
    t.c.state = state;
    expect((await t.reply(send('x0'), 1100)).error.message).toBe('underpriced at a');
  });

  it('each send of a batch has its own answer, and the other calls go to one node', async () => {
    const t = await setUp(MODE('broadcast'));
    for (const node of [t.a, t.b, t.c]) {
      const refused = node === t.c ? [RAW.y1] : [RAW.y0, RAW.y1];
      node.script = ({ params }) =>
        refused.includes(params[0]) ? failure(`underpriced at ${node.name}`) : null;
    }
    const replies = await t.reply(batch(send('x0'), send('y0'), send('y1'), PENDING_NONCE));
    expect(replies.map(({ id, result, error }) => [id, result ?? error.message])).toEqual([
      [0, hashOf('x0')],
      [1, hashOf('y0')],
      [2, 'underpriced at a'],
      [3, 1],
    ]);
    expect(t.b.asked).toEqual([SEND, SEND, SEND]);
  });

  it('a transaction that the active node passed on before it died counts as accepted', async () => {
    const t = await setUp(MODE('broadcast'));
    t.a.state = 'dead';
    for (const node of [t.b, t.c]) node.pool.add('x0');
    await t.sendAll('x0');
  });

  it('a drained node gets none, and gets them when it becomes active', async () => {
    const t = await setUp(MODE('broadcast'), ['a', 'b']);
    await t.pool.drain('b', false);
    await t.sendAll('x0');
    expect(t.b.got).toEqual([]);
    await t.pool.undrain('b');
    await t.kill(t.a);
    expect(t.b.got).toEqual(['x0']);
  });
});

describe('eth_sendRawTransactionSync', () => {
  const timedOut = (wait) => ({
    code: 4,
    message: `The transaction was added to the transaction pool but wasn't processed in ${wait}`,
    data: hashOf('x0'),
  });

  it.each([
    [[300], 300, '300ms'],
    [['0x5dc'], 1500, '1.5s'],
    [[], 20_000, '20s'],
    [[null], 20_000, '20s'],
    [[600_000], 29_750, '29.75s'],
  ])('with the timeout %j ends a repeat after %d ms, as geth does', async (timeout, ms, wait) => {
    const t = await setUp();
    t.a.script = () => void (t.a.state = 'dead');
    t.b.pool.add('x0');
    const seen = await t.ask(call(SYNC, RAW.x0, ...timeout), ms + 100);
    expect([seen.ms, JSON.parse(seen.text).error]).toEqual([ms, timedOut(wait)]);
  });

  it('is not sent on when it times out, and is replayed as a plain send', async () => {
    const t = await setUp();
    t.a.script = ({ method }) => (method === SYNC ? { error: timedOut('1s') } : null);
    expect((await t.reply(call(SYNC, RAW.x0, 1000))).error).toEqual(timedOut('1s'));
    expect(t.b.got).toEqual([]);
    await t.kill(t.a);
    expect(t.b.asked.filter((method) => method.startsWith(SEND))).toEqual([SEND]);
  });

  it('in a broadcast waits for the node that took it, though others knew it', async () => {
    const t = await setUp(MODE('broadcast'));
    for (const node of [t.a, t.c]) node.pool.add('x0');
    Object.assign(t.b, { ms: 6000, script: () => ({ result: { status: '0x1' } }) });
    expect((await t.reply(call(SYNC, RAW.x0), 6100)).result).toEqual({ status: '0x1' });
  });
});

it.each([
  ['once', SEND, []],
  ['replay', 'eth_sendPrivateRawTransaction', []],
  ['broadcast', 'mev_sendBundle', []],
  ['replay', SEND, [SEND, SEND]],
])('with "%s", an unknown error for %s makes the standby get %j', async (mode, method, asked) => {
  const t = await setUp(MODE(mode));
  t.a.script = () => failure('the simulation went badly');
  await t.ask(call(method, RAW.x0));
  await t.ask(batch(call(method, RAW.x1)));
  expect(t.b.asked).toEqual(asked);
});

it.each([
  [{ result: true }, []],
  [failure('invalid params'), ['x0']],
])(
  'after an evm_revert that gets %j, the undone transactions replayed are %j',
  async (said, got) => {
    const t = await setUp();
    await t.sendAll('x0');
    await t.mine('x0');
    t.a.script = ({ method }) => (method === 'evm_revert' ? said : null);
    await t.ask(call('evm_revert', '0x1'));
    Object.assign(t.chain, { blocks: {}, fork: 'other' });
    await t.mine();
    await t.mine();
    await t.kill(t.a);
    expect([t.a.got, t.b.got]).toEqual([['x0'], got]);
  },
);

it.each(['replay', 'broadcast'])(
  'with "%s" a node that is denied sends gets none',
  async (mode) => {
    const t = await setUp(MODE(mode));
    t.pool.nodes[1].config = {
      ...t.pool.nodes[1].config,
      methods: { allowMethods: null, denyMethods: ['eth_send*'] },
    };
    await t.sendAll('x0');
    await t.kill(t.a);
    expect([t.pool.route.active.name, t.b.got]).toEqual(['b', []]);
  },
);

describe('with more than one process', () => {
  async function setUpCluster(count, toml = '') {
    const cluster = new Cluster(['a', 'b'], toml);
    const chain = newChain();
    const { a, b } = cluster.nodes;
    for (const node of [a, b]) givePool(node, chain);
    const connect = (app) => {
      for (const name of cluster.names) {
        const real = cluster.nodes[name];
        Object.assign(app[name], { fault: real.fault, height: real.height });
      }
      return app;
    };
    for (let i = 0; i < count; i++) connect(await cluster.join(1000 / count));
    const pass = (ms) => cluster.clock.pass(ms);
    await pass(3000);
    async function sendAt(replica, name) {
      expect(await replica.get(SEND, RAW[name])).toBe(hashOf(name));
    }
    const waiting = () =>
      cluster.replicas.map(({ store }) => store.table('transactions.waiting').size);
    return { cluster, chain, a, b, at: [...cluster.replicas], connect, pass, sendAt, waiting };
  }

  it.each([
    ['dies', (t) => (t.a.state = 'dead')],
    ['is drained', (t) => void t.at[1].pool.drain('a', false)],
  ])('three replicas send each transaction once, in order, when the node %s', async (_, leave) => {
    const t = await setUpCluster(3);
    for (const [i, name] of ['x2', 'x0', 'x3', 'x1'].entries()) await t.sendAt(t.at[i % 3], name);
    await t.pass(5000);
    expect([t.a.got.length, t.b.got]).toEqual([4, []]);
    t.b.ms = 150;
    leave(t);
    const reads = t.at.map((replica) => replica.send(PENDING_NONCE));
    await t.pass(10_000);
    expect(reads.map(({ text }) => JSON.parse(text).result)).toEqual([4, 4, 4]);
    expect([t.cluster.actives, t.b.got]).toEqual(['b b b', ['x0', 'x1', 'x2', 'x3']]);
  });

  it('a transaction outlives the replica that took it', async () => {
    const t = await setUpCluster(2);
    await t.sendAt(t.at[0], 'x0');
    await t.pass(20);
    t.at[0].link.state = 'cut';
    await t.cluster.leave(t.at[0]);
    t.a.state = 'dead';
    await t.pass(5000);
    expect(t.b.got).toEqual(['x0']);
  });

  it('a replica takes over a replay whose sender has died', async () => {
    const t = await setUpCluster(2);
    for (const name of ['x0', 'x1', 'x2']) await t.sendAt(t.at[0], name);
    await t.pass(500);
    t.b.ms = 100;
    void t.at[0].pool.drain('a', false);
    while (t.b.got.length === 0) await t.pass(5);
    t.at[0].link.state = 'cut';
    await t.cluster.leave(t.at[0]);
    await t.pass(1500);
    expect([...t.b.pool]).toEqual(['x0', 'x1', 'x2']);
    expect(t.at[1].lines.join()).not.toMatch('still lacks');
  });

  it.each(['freeze', 'kill'])(
    'a failover does not wait for a store after its %s',
    async (fault) => {
      const t = await setUpCluster(2);
      await t.sendAt(t.at[0], 'x0');
      await t.pass(500);
      t.cluster.server[fault]();
      t.a.state = 'dead';
      const read = t.at[1].send(PENDING_NONCE);
      await t.pass(200);
      expect(JSON.parse(read.text).result).toBe(1);
    },
  );

  it('what was replaced at another replica, or mined, is not replayed', async () => {
    const t = await setUpCluster(2);
    await t.sendAt(t.at[0], 'x0');
    await t.sendAt(t.at[0], 'y0');
    await t.sendAt(t.at[1], 'x0+');
    t.chain.blocks[++t.chain.height] = ['y0'];
    await t.pass(3000);
    expect(t.waiting()).toEqual([1, 1]);
    t.a.state = 'dead';
    await t.pass(5000);
    expect(t.b.got).toEqual(['x0+']);
  });

  it('a broadcast is not repeated by the other replicas, and the notes of it go', async () => {
    const t = await setUpCluster(2, MODE('broadcast'));
    await t.sendAt(t.at[0], 'x0');
    await t.pass(500);
    t.a.state = 'dead';
    await t.pass(15_000);
    expect(t.b.got).toEqual(['x0']);
    expect(t.at[0].store.table('transactions.deliveries').size).toBe(0);
  });

  it('the limit holds for what all replicas take', async () => {
    const t = await setUpCluster(2, '[limits]\nmax_kept_transactions_size = 1600');
    for (const [i, name] of ['x0', 'x1', 'x2', 'x3'].entries()) {
      await t.sendAt(t.at[i % 2], name);
      await t.pass(200);
    }
    expect(t.waiting()).toEqual([2, 2]);
    t.a.state = 'dead';
    await t.pass(5000);
    expect(t.b.got).toEqual(['x2', 'x3']);
  });

  it.each([
    ['gives a node that restarted too what it had', 60_000, 1, ['x0', 'x1']],
    ['replays nothing that is half an hour old', 1_800_000, 1, []],
    ['replays nothing to another chain', 60_000, 5, []],
  ])('a new process %s', async (_, downMs, chainId, expected) => {
    const t = await setUpCluster(1);
    for (const name of ['x1', 'x0']) await t.sendAt(t.at[0], name);
    const contents = t.at[0].store.contents();
    await t.cluster.leave(t.at[0]);
    await t.pass(downMs);
    t.a.pool.clear();
    t.a.chain = t.b.chain = chainId;
    t.connect(await t.cluster.start(({ store }) => store.load(contents), 0));
    await t.pass(5000);
    expect([[...t.a.pool], t.b.got]).toEqual([expected, []]);
  });
});
