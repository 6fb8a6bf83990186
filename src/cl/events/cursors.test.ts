import fc from 'fast-check';
import { expect, test } from 'vitest';
import { blockEvent, headEvent } from '../../../test/kit/beacon-logic.js';
import { branchOf, Chain, ChainView, type Block } from '../../../test/kit/chain.js';
import { VirtualClock } from '../../../test/kit/clock.js';
import { ChainCursor } from './cursors.js';
import type { BlockHeader } from './rebuild.js';
import { readChainEvent, readEvent, type BlockEvent } from './sse.js';

const headerOf = (block: Block): BlockHeader => ({
  slot: block.slot,
  root: block.hash,
  parentRoot: block.parent?.hash ?? '0x00',
  stateRoot: block.stateRoot,
  isOptimistic: false,
});

/** A cursor on a scripted chain, with one node at a time. `pending` are its events on their way. */
function follow(topics: string[], height = 20) {
  const chain = new Chain({ height });
  chain.slotsPerEpoch = 4;
  const sent: { topic: string; data: Record<string, unknown> }[] = [];
  const state = { view: new ChainView(chain), generation: -1, pending: [] as BlockEvent[] };
  const lies = new Map<string, BlockHeader>();
  const lost = new Set<string>();
  const cursor = new ChainCursor(
    {
      chain: {
        head: async () => ({ kind: 'found', value: headerOf(state.view.head) }),
        async header(root) {
          const block = state.view.byHash(root);
          if (!block || lost.has(root)) return { kind: 'missing', reason: 'not there' };
          return { kind: 'found', value: lies.get(root) ?? headerOf(block) };
        },
        finalized: async () => ({ kind: 'missing', reason: 'not there' }),
      },
      clock: new VirtualClock(),
      topics,
      limits: () => ({ maxBackfillBlocks: 100, maxClLagSlots: 3 }),
      slotsPerEpoch: async () => chain.slotsPerEpoch,
      layerHead: () => state.view.chain.head.slot,
      send(bytes) {
        const { name, data } = readEvent(bytes);
        sent.push({ topic: name, data: JSON.parse(data ?? '') });
      },
      backfilled() {},
    },
    headerOf(chain.head),
  );

  function connect(lag = 0) {
    const view = new ChainView(chain);
    view.lag(lag);
    view.forgetOthers();
    const pending: BlockEvent[] = [];
    const emit = (topic: string, data: unknown) => {
      const bytes = Buffer.from(`event: ${topic}\ndata: ${JSON.stringify(data)}\n\n`);
      if (topics.includes(topic)) pending.push(readChainEvent(bytes) as BlockEvent);
    };
    view.onMove(({ added }) => {
      for (const block of added) emit('block', blockEvent(block));
      emit('head', headEvent(chain, view.head));
    });
    Object.assign(state, { view, pending, generation: state.generation + 1 });
  }

  async function deliver(count = Infinity, isBacklogged = () => false) {
    const origin = { generation: state.generation, isOpen: () => true, isBacklogged };
    for (const event of state.pending.splice(0, count)) {
      const gap = await cursor.accept(event, origin);
      if (gap) return gap;
    }
    return null;
  }

  async function probe() {
    const { slot, hash } = state.view.head;
    return cursor.lacks(slot, hash) ? cursor.catchUp() : null;
  }

  connect();
  const of = (topic: string) => sent.filter((one) => one.topic === topic).map((one) => one.data);
  return { chain, cursor, state, lies, lost, connect, deliver, probe, of };
}

const steps = fc.array(
  fc.tuple(
    fc.constantFrom('mine', 'mine', 'empty', 'reorg', 'deliver', 'lose', 'switch', 'sync', 'probe'),
    fc.integer({ min: 0, max: 3 }),
  ),
  { maxLength: 40, size: 'max' },
);

test.each([[['block', 'head']], [['block']], [['head']]])(
  'through lost and late events, forks and switches, %j follows the chain',
  async (topics) => {
    const history = fc.asyncProperty(steps, async (list) => {
      const { chain, state, connect, deliver, probe, of } = follow(topics);
      chain.mine(3);
      let hasForked = false;
      for (const [step, n] of list) {
        if (step === 'mine') chain.mine(n);
        if (step === 'empty') chain.skipSlots(n);
        if (step === 'reorg') chain.reorg(n, Math.max(n, 1));
        if (step === 'deliver') expect(await deliver(n)).toBeNull();
        if (step === 'lose') state.pending.splice(0, n);
        if (step === 'switch') connect(n);
        if (step === 'sync') state.view.follow();
        if (step === 'probe') expect(await probe()).toBeNull();
        hasForked ||= step === 'reorg';
      }
      state.view.follow();
      expect(await deliver()).toBeNull();
      expect(await probe()).toBeNull();

      if (topics.includes('block')) {
        const canonical = branchOf(chain.head, 21);
        const roots = new Set(canonical.map((block) => block.hash));
        const blocks = of('block');
        expect(blocks.filter((one) => roots.has(String(one.block)))).toEqual(
          canonical.map(blockEvent),
        );
        expect(new Set(blocks.map((one) => one.block)).size).toBe(blocks.length);
      }
      if (!topics.includes('head')) return;
      const heads = of('head');
      expect(heads.at(-1)).toEqual(headEvent(chain, chain.head));
      for (const head of heads) {
        expect(head).toEqual(headEvent(chain, chain.byHash(String(head.block)) as Block));
      }
      const slots = heads.map((head) => Number(head.slot));
      if (!hasForked) expect(slots).toEqual([...new Set(slots)].sort((x, y) => x - y));
    });
    await fc.assert(history, { seed: 1, numRuns: 300 });
  },
);

test.each([0, 1, 3, 4, 5, 8])('a head rebuilt %i blocks after genesis is right', async (blocks) => {
  const { chain, probe, of } = follow(['head'], 0);
  chain.mine(blocks);
  await probe();
  expect(of('head')).toEqual(blocks === 0 ? [] : [headEvent(chain, chain.head)]);
});

test('a head is rebuilt without old headers, from the roots in the last one', async () => {
  const { chain, state, lies, deliver, probe, of } = follow(['head']);
  chain.mine();
  await deliver();
  lies.set(chain.at(20).hash, { ...headerOf(chain.at(20)), parentRoot: '0xdead' });
  chain.mine(4);
  state.pending.length = 0;
  expect(await probe()).toBeNull();
  expect(of('head').at(-1)).toEqual(headEvent(chain, chain.head));
});

test('a node that is behind takes no head back, when the parents of the last are not known', async () => {
  const { chain, state, lost, connect, deliver, probe, of } = follow(['head']);
  lost.add(chain.reorg(0, 3).hash);
  await deliver();
  connect(3);
  state.view.lag(2);
  await deliver();
  await probe();
  expect(of('head')).toEqual([headEvent(chain, chain.head)]);
});

test('a head that comes before its block event leaves the two in that order', async () => {
  const { chain, state, deliver, of } = follow(['block', 'head']);
  chain.mine();
  state.pending.reverse();
  await deliver(1);
  expect(of('block')).toEqual([]);
  await deliver();
  expect(of('block')).toEqual([blockEvent(chain.head)]);
});

test.each([
  [100, null],
  [101, { cause: 'gap_too_wide' }],
])('a gap of %i blocks, with a limit of 100, gives %j', async (blocks, outcome) => {
  const { chain, probe } = follow(['block']);
  chain.mine(blocks);
  expect(await probe()).toEqual(outcome && expect.objectContaining(outcome));
});

test('parents that loop end the walk', async () => {
  const { chain, lies, probe } = follow(['block']);
  chain.mine(3);
  const liar = chain.at(22);
  lies.set(liar.hash, { ...headerOf(liar), parentRoot: chain.head.hash });
  expect(await probe()).toMatchObject({ cause: 'gap_unfillable' });
});

test.each([0, 60])('a new chain of height %i is a reset', async (height) => {
  const { chain, state, deliver, probe } = follow(['block']);
  chain.mine(30);
  await deliver();
  state.view.join(new Chain({ height, seed: 'new' }));
  expect(await probe()).toMatchObject({ cause: 'chain_reset' });
});

test('one node that goes far back, while the layer does not, is no reset', async () => {
  const { chain, state, cursor, of } = follow(['block', 'head'], 100);
  state.view.stay(chain.genesis);
  expect(await cursor.catchUp()).toBeNull();
  expect([...of('block'), ...of('head')]).toEqual([]);
});

test('a side block that branches off before the stream began is no reset', async () => {
  const { chain, state, deliver, probe, of } = follow(['block']);
  chain.mine(20);
  await deliver();
  chain.skipSlots(25);
  const late = chain.grow(chain.at(15));
  state.view.stay(late);
  state.view.follow();
  state.pending.splice(1);
  expect(await deliver()).toBeNull();
  expect(await probe()).toBeNull();
  expect(of('block').at(-1)).toEqual(blockEvent(late));
});

test('a new chain is a reset, also when its first sign is a block event', async () => {
  const { chain, state, deliver } = follow(['block']);
  chain.mine(30);
  await deliver();
  state.view.join(new Chain({ height: 60, seed: 'new' }));
  state.pending.splice(0, state.pending.length - 1);
  expect(await deliver()).toMatchObject({ cause: 'chain_reset' });
});

test('the next block of a fork does not hide a gap that no node can fill', async () => {
  const { chain, state, lost, deliver, probe } = follow(['block']);
  chain.mine(3);
  await deliver();
  lost.add(chain.reorg(2).hash);
  state.pending.length = 0;
  chain.mine();
  await deliver();
  expect(await probe()).toMatchObject({ kind: 'missing' });
});

test('a backlog of events does not pass over a block that was dropped behind a gap', async () => {
  const { chain, state, lost, deliver, probe, of } = follow(['block', 'head']);
  chain.mine(2);
  state.pending.splice(
    0,
    state.pending.findLastIndex(({ topic }) => topic === 'block'),
  );
  lost.add(chain.head.parent.hash);
  expect(await deliver(1)).toMatchObject({ kind: 'missing' });
  lost.clear();
  chain.mine();
  await deliver(Infinity, () => true);
  await probe();
  expect(of('block')).toEqual(branchOf(chain.head, 21).map(blockEvent));
});
