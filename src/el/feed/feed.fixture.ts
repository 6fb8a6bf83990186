import { afterEach, beforeEach, expect, onTestFinished, vi } from 'vitest';
import { branchOf, Chain, ChainView } from '../../../test/kit/chain.js';
import { ElLogic } from '../../../test/kit/el-logic.js';
import { applyLogs, followHeads } from '../../../test/kit/oracles.js';
import { parseConfig } from '../../config/load.js';
import { StreamedBody } from '../../lib/streamed.js';
import { Dispatcher } from '../../proxy/dispatcher.js';
import { MemoryStore } from '../../state/memory.js';
import { ElClient } from '../client.js';
import { ChainFeed } from './feed.js';
import { Filters } from './filters.js';
import { Queries } from './query.js';

const PROBE_MS = 1000;
const LATENCY_MS = 5;

export const pass = (ms) => vi.advanceTimersByTimeAsync(ms);
export const failure = (message, code = -32000) => ({ error: { code, message } });

/** Parses a result. A streamed one is read whole, and settled as written. */
export function readResult(result) {
  if (!(result instanceof StreamedBody)) return JSON.parse(result.toString());
  const text = result.read(Buffer.alloc(result.length)).toString();
  result.settle(true);
  return JSON.parse(text);
}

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

/** HTTP 429, with a Retry-After if `seconds` is given. */
export const tooManyRequests = (seconds?) => ({
  status: 429,
  headers: seconds === undefined ? [] : ['retry-after', String(seconds)],
  ...failure('too many requests', 429),
});

/** Answers one request of the dispatcher, after `LATENCY_MS`. */
function exchange(node, request, receiver) {
  let isAborted = false;
  let timer = setTimeout(async () => {
    if (!node.isUp) {
      receiver.onFailure({ fault: 'node', sent: false, stale: false, reason: 'refused' });
      return;
    }
    const { id, method, params } = JSON.parse(request.body.toString());
    node.calls.push({ method, params });
    const intercepted = await node.intercept(method, ...params);
    if (isAborted) return;
    const outcome = intercepted ?? node.logic.call({ method, params });
    const { status = 200, headers = [], error, result, text } = outcome;
    const member = error
      ? `"error":${JSON.stringify(error)}`
      : `"result":${text ?? JSON.stringify(result)}`;
    timer = setTimeout(() => {
      node.upstream.heard++;
      receiver.onHead(status, headers);
      if (!isAborted) receiver.onData(Buffer.from(`{"jsonrpc":"2.0","id":${id},${member}}`));
      if (!isAborted) receiver.onEnd();
    }, LATENCY_MS - 1);
  }, 1);
  const abort = () => {
    isAborted = true;
    clearTimeout(timer);
  };
  return { sent: true, abort, pause() {}, resume() {} };
}

function scriptedNode(name, chain) {
  const view = new ChainView(chain);
  const logic = new ElLogic(name, view);
  const node = {
    name,
    config: { name, tier: 'primary' },
    upstream: { heard: 0, send: (request, _, receiver) => exchange(node, request, receiver) },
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

function callsTo(filters) {
  /** Leaves a streamed result unread. */
  const answer = (method, params = [], signal = new AbortController().signal) =>
    filters.answer({ method, params: Buffer.from(JSON.stringify(params)) }, signal);
  const ask = async (...call) => {
    const reply = await answer(...call);
    return 'result' in reply ? { result: readResult(reply.result) } : reply;
  };
  return { ask, answer };
}

/**
 * The feed and its filters, on the real client and dispatcher, before scripted nodes "a" and "b". The
 * test decides every switch.
 */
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
  /** The parts of further processes. */
  const others = new Set();
  /** Passes on one of the pool's events, as the layer does. */
  const tell = (event, ...args) =>
    [dispatcher, filters, feed, ...others].forEach((part) => part[event]?.(...args));
  const pool = {
    layer: 'el',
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
    connectionLost: () => {},
    record: () => {},
    probeSoon: () => {},
    findReserve: () => null,
  };
  const mark = {
    value: height,
    raise: (_, number) => (mark.value = Math.max(mark.value, number)),
  };

  const probe = (node) => {
    const { number, hash } = node.view.head;
    // Like the real probe, it learns a hash only when the height moves.
    if (number !== node.probed || !node.probedHash) node.probedHash = hash;
    node.probed = number;
    node.upstream.heard++;
    if (node === pool.route.active) mark.raise(node, number);
    tell('onHead', node, { number, hash: node.probedHash, time: null }, clock.now());
  };
  const probing = setInterval(() => [a, b].filter((node) => node.isUp).forEach(probe), PROBE_MS);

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
  const base = { config: () => config, pool, clock, log: spies(), counters: spies(), redact };
  const dispatcher = new Dispatcher(base);
  const queries = new Queries(base, new ElClient({ ...base, dispatcher }));
  const deps = {
    ...base,
    dispatcher,
    store: new MemoryStore({ clock }),
    queries,
    nodeSubscriptions,
    mark,
  };
  const feed = new ChainFeed(deps);
  const filters = new Filters(deps, feed);
  onTestFinished(() => {
    filters.close();
    feed.close();
    dispatcher.close();
  });

  const { ask, answer } = callsTo(filters);

  const world = {
    ...{ chain, a, b, feed, mark, deps, socket, nodeSubscriptions, tell, probe, ask, answer },
    /** Another process before the same nodes. It learns of blocks from the probes alone. */
    process(store = new MemoryStore({ clock })) {
      const deaf = { open: () => () => {}, reportMute() {} };
      const own = { ...deps, store, nodeSubscriptions: deaf, mark: { value: -1, raise() {} } };
      const feed = new ChainFeed(own);
      const filters = new Filters(own, feed);
      const parts = [filters, feed];
      const close = () => parts.forEach((part) => others.delete(part) && part.close());
      for (const part of parts) others.add(part);
      onTestFinished(close);
      return { store, feed, close, ...callsTo(filters) };
    },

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

    /** Starts a subscription; `reply` settles when it has its cursor. */
    begin(kind, criteria, signal = new AbortController().signal, pace?) {
      const client = { items: [], buffers: [], ended: null, criteria };
      const subscriber = {
        pace,
        push(result) {
          client.buffers.push(result);
          client.items.push(JSON.parse(result.toString()));
        },
        end: (reason) => (client.ended = reason),
      };
      client.subscriber = subscriber;
      client.start = pool.route.active?.view.head;
      client.reply = feed.subscribe(kind, criteria ? [kind, criteria] : [kind], subscriber, signal);
      return client;
    },

    async subscribe(kind, criteria, pace?) {
      const client = world.begin(kind, criteria, undefined, pace);
      const reply = await settled(client.reply);
      expect(reply.error).toBeUndefined();
      await pass(10 * LATENCY_MS);
      return Object.assign(client, reply);
    },

    /** A log filter, or without criteria a block filter. `poll` adds to `items`. */
    async filter(criteria, { ask } = world) {
      const start = pool.route.active.view.head;
      const made = criteria ? ask('eth_newFilter', [criteria]) : ask('eth_newBlockFilter');
      const { result: id } = await settled(made);
      await pass(10 * LATENCY_MS);
      const client = { id, start, criteria, items: [], ended: null };
      client.poll = async (at = world) => {
        const reply = await settled(at.ask('eth_getFilterChanges', [id]));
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

export const numbers = (client) => client.items.map(({ number }) => Number(number));

/** A world with one subscriber to heads and one to all logs. */
export async function following(options?) {
  const world = feedWorld(options);
  const heads = await world.subscribe('newHeads');
  const logs = await world.subscribe('logs', {});
  const expectWhole = (after?) => {
    world.expectHeads(heads, after);
    world.expectLogs(logs, after);
  };
  const expectEnded = (cause, words) => {
    for (const client of [heads, logs]) expect(client.ended).toContain(words);
    expect(world.deps.counters.brokenStream.mock.calls).toEqual([
      ['el', cause],
      ['el', cause],
    ]);
    expect(world.deps.log.warn).toHaveBeenCalledWith(
      expect.anything(),
      expect.stringContaining(words),
    );
  };
  return { ...world, heads, logs, expectWhole, expectEnded };
}
