// Counts the requests that reach the nodes for each idle minute, block and call. Providers charge by
// the request, so a change in any of these numbers should be a decision.

import { describe, expect, it } from 'vitest';
import type { History } from './history.js';
import { World } from './world.js';

const SLOT_MS = 12_000;

type Tally = Record<string, number>;

/** A message's methods, or a beacon path without its query and its block. */
function nameOf(text: string): string {
  if (text.startsWith('/')) return text.replace(/\?.*/, '').replace(/\/(0x\w+|\d+)$/, '/{id}');
  return [JSON.parse(text)]
    .flat()
    .map(({ method }) => method)
    .join(' ');
}

/** Three sound nodes at the default config, after a minute of blocks. The first is active. */
async function start(layer: History['layer']) {
  const node = { isBackup: false, hasSocket: true, dialect: 'geth', intervalMs: 1000 } as const;
  const setup = { layer, nodes: [node, node, node], replicas: 1, failbackDelayMs: null, jitter: 0 };
  const history = { ...setup, startsBusy: false, hasForks: false, victim: null, steps: [] };
  const world = new World(history, {}, null);
  let [probes, others]: Tally[][] = [[], []];

  world.upstreams.forEach((upstream, i) => {
    const note = (tallies: Tally[], text: string): void => {
      const tally = tallies[i] ?? {};
      tally[nameOf(text)] = (tally[nameOf(text)] ?? 0) + 1;
    };
    const [send, openSocket] = [upstream.send.bind(upstream), upstream.openSocket.bind(upstream)];
    upstream.send = (request, lane, receiver) => {
      note(lane === 'probe' ? probes : others, request.body?.toString() ?? request.path);
      return send(request, lane, receiver);
    };
    upstream.openSocket = (listener) => {
      const socket = openSocket(listener);
      return socket && { ...socket, send: (text) => (note(others, text), socket.send(text)) };
    };
  });

  async function blocks(count: number): Promise<void> {
    for (let i = 0; i < count; i++) {
      world.act({ kind: 'mine', blocks: 1 });
      await world.pass(SLOT_MS);
    }
  }
  /** What each node gets while `work` runs. */
  async function during(work: () => Promise<void>) {
    [probes, others] = [
      [{}, {}, {}],
      [{}, {}, {}],
    ];
    await work();
    return structuredClone({ probes, others });
  }
  await world.pass(500);
  await blocks(5);
  return { world, blocks, during };
}

const PROBES_A_MINUTE = {
  el: { eth_blockNumber: 60, eth_getBlockByNumber: 5, net_peerCount: 12, eth_syncing: 6 },
  cl: {
    '/eth/v1/node/health': 60,
    '/eth/v1/beacon/headers/head': 60,
    '/eth/v1/node/syncing': 60,
    '/eth/v1/node/peer_count': 12,
  },
};

describe('the requests that the nodes get', () => {
  it.each(['el', 'cl'] as const)('in an idle minute, %s nodes get only probes', async (layer) => {
    const { blocks, during } = await start(layer);
    expect(await during(() => blocks(5))).toEqual({
      probes: Array(3).fill(PROBES_A_MINUTE[layer]),
      others: [{}, {}, {}],
    });
  });

  it.each([
    ['el', 'read', { eth_call: 100 }],
    ['el', 'height', { eth_blockNumber: 100 }],
    ['el', 'logs', { eth_getLogs: 100 }],
    ['el', 'batch', { 'eth_call eth_blockNumber eth_call': 100 }],
    ['el', 'unsafe', { eth_sendTransaction: 100 }],
    // The first transaction that is kept for a replay makes the proxy follow the chain.
    ['el', 'raw', { eth_sendRawTransaction: 100, eth_getBlockByNumber: 1 }],
    ['cl', 'read', { '/eth/v1/beacon/headers/{id}': 100 }],
  ] as const)('a call (%s, %s) is one request, to the active node', async (layer, kind, sent) => {
    const { world, during } = await start(layer);
    const { others } = await during(async () => {
      for (let i = 0; i < 100; i++) {
        world.callers.act(kind, false);
        await world.pass(20);
      }
    });
    expect(others).toEqual([sent, {}, {}]);
  });

  it.each([
    ['el', 'heads', {}],
    ['el', 'block filter', {}],
    ['el', 'logs', { eth_getLogs: 5 }],
    ['el', 'log filter', { eth_getLogs: 5 }],
    ['cl', 'heads', { '/eth/v1/beacon/headers/{id}': 5 }],
  ] as const)(
    'a block (%s, %s) costs the same for 4 clients as for 40',
    async (layer, kind, sent) => {
      const { world, blocks, during } = await start(layer);
      for (const newcomers of [4, 36]) {
        for (let i = 0; i < newcomers; i++) world.followers.join(kind, i % 4);
        // The first block without logs costs one query more, which shows that the node heeds `blockHash`.
        await blocks(5);
        const { others } = await during(async () => {
          await blocks(5);
          world.followers.pollAll();
          await world.pass(100);
        });
        expect(world.followers.shortfall('all')).toBeNull();
        expect(others).toEqual([sent, {}, {}]);
      }
    },
  );
});
