import { afterEach, beforeEach, expect, onTestFinished, vi } from 'vitest';
import { branchOf, Chain, ChainView } from '../../../test/kit/chain.js';
import { ElLogic } from '../../../test/kit/el-logic.js';
import { applyLogs, followHeads } from '../../../test/kit/oracles.js';
import { parseConfig } from '../../config/load.js';
import { ChainFeed } from './chain-feed.js';
import { Filters } from './filters.js';

const PROBE_MS = 1000;
const LATENCY_MS = 5;

export const pass = (ms) => vi.advanceTimersByTimeAsync(ms);
export const failure = (message, code = -32000) => ({ error: { code, message } });

export function useFakeTime() {
  beforeEach(() => void vi.useFakeTimers());
  afterEach(() => void vi.useRealTimers());
}

/** Runs the clock until the promise settles. */
export async function settled(promise) {
  let isSettled = false;
  void promise.finally(() => (isSettled = true));
  await pass(0);
  for (let waited = 0; !isSettled; waited += LATENCY_MS) {
    if (waited > 60_000) throw new Error('never settled');
    await pass(LATENCY_MS);
  }
  return promise;
}

function scriptedNode(name, chain) {
  const view = new ChainView(chain);
  const logic = new ElLogic(name, view);
  const node = {
    name,
    view,
    logic,
    calls: [],
    isUp: true,
    hasSocket: true,
    probed: view.head.number,
    /** Gives a call's outcome or a promise of it; undefined passes. */
    intercept: () => undefined,
    /** Changes each `newHeads` notification. */
    announce: (header) => header,
    callsOf: (method) => node.calls.filter((call) => call.method === method),
  };
  return node;
}

/** The feed and its filters before scripted nodes "a" and "b". The test decides every switch. */
export function feedWorld({ settings = '', height = 100 } = {}) {
  const text = `${settings}\n[[el.primary]]\nname = "a"\nhttp_url = "http://127.0.0.1:1"`;
  const config = parseConfig(text, 'config.toml', {});
  const clock = {
    now: () => Date.now(),
    wall: () => Date.now(),
    after(ms, action) {
      const timeout = setTimeout(action, ms);
      return { cancel: () => clearTimeout(timeout) };
    },
  };
  const chain = new Chain({ height });
  const [a, b] = [scriptedNode('a', chain), scriptedNode('b', chain)];
  const watchers = new Set();
  const tell = (event, ...args) => [...watchers].forEach((watcher) => watcher[event]?.(...args));
  const pool = {
    nodes: [a, b],
    route: { state: 'serving', active: a, nodes: [a, b] },
    get snapshot() {
      const nodes = [a, b].map((node) => ({
        name: node.name,
        active: pool.route.active === node,
        healthy: pool.route.nodes?.includes(node) === true,
        head: { number: node.probed },
      }));
      return { nodes };
    },
    watch: (watcher) => (watchers.add(watcher), () => watchers.delete(watcher)),
    probeSoon: () => {},
  };
  const shown = {
    value: height,
    raise: (_, number) => (shown.value = Math.max(shown.value, number)),
  };

  const probe = (node) => {
    const { number, hash } = node.view.head;
    // Like the real probe, it learns a hash only when the height moves.
    if (number !== node.probed || !node.probedHash) node.probedHash = hash;
    node.probed = number;
    if (node === pool.route.active) shown.raise(node, number);
    tell('onHead', node, { number, hash: node.probedHash, time: null }, clock.now());
  };
  const probing = setInterval(() => [a, b].filter((node) => node.isUp).forEach(probe), PROBE_MS);

  const ownCall = async (method, sent, { signal, first, skip = [] } = {}) => {
    const params = JSON.parse(JSON.stringify(sent));
    const order = [...(first ? [first] : []), ...(pool.route.nodes ?? [])];
    await new Promise((resolve) => setTimeout(resolve, 1));
    const node = order.find((one) => one.isUp && !skip.includes(one));
    if (node === undefined || signal?.aborted) return { kind: 'failed', reason: 'no node answers' };
    node.calls.push({ method, params });
    let onAbort;
    const aborted = new Promise((resolve) => (onAbort = () => resolve({})));
    signal?.addEventListener('abort', onAbort);
    const outcome =
      (await Promise.race([node.intercept(method, ...params), aborted])) ??
      node.logic.call({ method, params });
    signal?.removeEventListener('abort', onAbort);
    await new Promise((resolve) => setTimeout(resolve, LATENCY_MS - 1));
    if (signal?.aborted) return { kind: 'failed', reason: 'cancelled' };
    if (outcome.error) return { kind: 'error', error: outcome.error, node };
    return {
      kind: 'result',
      result: Buffer.from(outcome.text ?? JSON.stringify(outcome.result)),
      node,
    };
  };

  const socket = { listener: null, peer: null };
  const connect = () => {
    for (const node of [a, b]) node.logic.subscriptions.drop();
    const { listener } = socket;
    const node = pool.route.active;
    const later = (action) => setTimeout(() => socket.peer === peer && node.isUp && action(), 1);
    const peer = (socket.peer = {
      send(message) {
        const header = node.announce(JSON.parse(message).params.result);
        later(() => listener.onResult(Buffer.from(JSON.stringify(header)), node));
      },
    });
    if (listener === null || !node?.hasSocket) return;
    later(() => {
      node.logic.subscriptions.subscribe(peer, ['newHeads']);
      listener.onOpen(node);
    });
  };
  const nodeSubscriptions = {
    open(_method, _params, listener) {
      socket.listener = listener;
      connect();
      return () => ((socket.listener = null), connect());
    },
    reportMute: vi.fn(connect),
  };

  const spies = () => new Proxy({}, { get: (all, name) => (all[name] ??= vi.fn()) });
  const redact = (said) => said.replaceAll('SECRET', '***');
  const parts = { config: () => config, pool, clock, log: spies(), counters: spies(), redact };
  const feed = new ChainFeed(parts, { nodeSubscriptions, ownCall, shown });
  const filters = new Filters(parts, feed, { ownCall, shown });
  onTestFinished(() => {
    filters.close();
    feed.close();
  });

  const ask = async (method, params = [], signal = new AbortController().signal) => {
    const reply = await filters.answer(
      { method, params: Buffer.from(JSON.stringify(params)) },
      signal,
    );
    return 'result' in reply ? { result: JSON.parse(reply.result.toString()) } : reply;
  };

  const world = {
    ...{ chain, a, b, feed, shown, parts, watchers, nodeSubscriptions, tell, probe, ask },
    stopProbes: () => clearInterval(probing),

    /** The first is active. With none, the layer is down. */
    route(...nodes) {
      const [active] = nodes;
      const before = pool.route.active;
      pool.route = active
        ? { state: 'serving', active, nodes }
        : { state: 'down', reason: 'all are down' };
      nodes.forEach((node) => node.isUp && probe(node));
      tell('onRoute', pool.route);
      if (active !== before) connect();
    },

    failOver() {
      a.isUp = false;
      world.route(b);
    },

    /** Starts a subscription; `reply` settles when it has its place. */
    begin(kind, criteria, signal = new AbortController().signal) {
      const client = { items: [], buffers: [], ended: null, criteria };
      const subscriber = {
        push(result) {
          client.buffers.push(result);
          client.items.push(JSON.parse(result.toString()));
        },
        end: (reason) => (client.ended = reason),
      };
      client.start = pool.route.active?.view.head;
      client.reply = feed.subscribe(kind, criteria ? [kind, criteria] : [kind], subscriber, signal);
      return client;
    },

    async subscribe(kind, criteria) {
      const client = world.begin(kind, criteria);
      const reply = await settled(client.reply);
      expect(reply.error).toBeUndefined();
      await pass(10 * LATENCY_MS);
      return Object.assign(client, reply);
    },

    /** A log filter, or without criteria a block filter. `poll` adds to `items`. */
    async filter(criteria) {
      const start = pool.route.active.view.head;
      const made = criteria ? ask('eth_newFilter', [criteria]) : ask('eth_newBlockFilter');
      const { result: id } = await settled(made);
      await pass(10 * LATENCY_MS);
      const client = { id, start, criteria, items: [], ended: null };
      client.poll = async () => {
        const reply = await settled(ask('eth_getFilterChanges', [id]));
        client.items.push(...(reply.result ?? []));
        return reply;
      };
      return client;
    },

    /** Mines one block at a time, each seen by the feed before the next. */
    async mine(count) {
      for (let i = 0; i < count; i++) {
        chain.mine();
        await pass(4 * LATENCY_MS);
      }
    },

    expectHeads(client, after = client.start.number) {
      expect(client.ended).toBeNull();
      const canonical = branchOf(chain.head, after + 1).map(({ hash }) => hash);
      expect(followHeads(client.items, branchOf(client.start, after))).toEqual(canonical);
    },

    expectLogs(client, after = client.start.number) {
      expect(client.ended).toBeNull();
      expect(applyLogs(client.items)).toEqual(chain.getLogs(client.criteria, after + 1));
    },
  };
  return world;
}
