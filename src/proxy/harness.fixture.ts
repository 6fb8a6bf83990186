import { vi } from 'vitest';
import { VirtualClock } from '../../test/kit/clock.js';
import { parseConfig } from '../config/load.js';
import { createRedact } from '../config/secrets.js';
import { MemoryStore } from '../state/memory.js';
import { Dispatcher } from './dispatcher.js';

/** A node whose every exchange the test answers by hand, or `auto` does. */
function handNode(name) {
  const node = {
    name,
    config: { name, tier: 'primary' },
    got: [],
    auto: null,
    get last() {
      return node.got.at(-1);
    },
    upstream: {
      heard: 0,
      send(request, kind, receiver) {
        const live =
          (act) =>
          (...args) =>
            void (exchange.aborted || act(...args));
        const heard = (act) => live((...args) => (node.upstream.heard++, act(...args)));
        const exchange = {
          request,
          kind,
          sent: true,
          aborted: false,
          paused: false,
          abort: () => void (exchange.aborted = true),
          pause: () => void (exchange.paused = true),
          resume: () => void (exchange.paused = false),
          head: heard((status, headers = []) => receiver.onHead(status, headers)),
          data: heard((chunk) => receiver.onData(Buffer.from(chunk))),
          end: live(() => receiver.onEnd()),
          answer(body, status = 200, headers = []) {
            exchange.head(status, headers);
            exchange.data(body);
            exchange.end();
          },
          isTooLate: () => receiver.isTooLate(),
          fail: live(({ sent = true, ...failure } = {}) => {
            exchange.sent = sent;
            receiver.onFailure({ fault: 'node', sent, stale: false, reason: 'reset', ...failure });
          }),
        };
        node.got.push(exchange);
        if (node.auto) queueMicrotask(() => node.auto(exchange));
        return exchange;
      },
    },
  };
  return node;
}

/** The real dispatcher on a virtual clock, before nodes a (active), b, c and d. */
export function dispatchHarness(toml = '', secrets = []) {
  const text = `${toml}\n[[el.primary]]\nname = "a"\nhttp_url = "http://127.0.0.1:1"`;
  const config = { ...parseConfig(text, 'config.toml', {}), secrets };
  const [a, b, c, d] = ['a', 'b', 'c', 'd'].map(handNode);
  const watchers = new Set();
  const pool = {
    layer: 'el',
    route: { state: 'serving', active: a, nodes: [a, b, c, d] },
    nodes: [a, b, c, d],
    snapshot: { chainHead: 100, nodes: [] },
    watch: (watcher) => (watchers.add(watcher), () => watchers.delete(watcher)),
    tell: (name, ...args) => watchers.forEach((watcher) => watcher[name]?.(...args)),
    setRoute(route) {
      pool.route = Array.isArray(route)
        ? { state: 'serving', active: route[0], nodes: route }
        : route;
      pool.tell('onRoute', pool.route);
    },
    probeSoon: vi.fn(),
    connectionLost: vi.fn(),
    record: vi.fn(),
    findReserve: vi.fn(() => null),
  };
  const spies = () => new Proxy({}, { get: (all, name) => (all[name] ??= vi.fn()) });
  const parts = {
    config: () => config,
    pool,
    clock: new VirtualClock(),
    store: new MemoryStore(),
    log: spies(),
    counters: spies(),
    redact: createRedact(secrets),
  };
  const dispatcher = new Dispatcher(parts);
  pool.watch({ onRoute: () => dispatcher.onRoute() });
  /** Every attempt that has ended, as "node outcome". */
  const outcomes = () =>
    parts.counters.attempt.mock.calls.map(([, { node, outcome }]) => `${node.name} ${outcome}`);
  return { ...parts, dispatcher, outcomes, a, b, c, d };
}

/** Lets virtual time pass until `promise` settles. Inflating takes real time, on another thread. */
export async function settled(clock, promise, stepMs = 0) {
  let isSettled = false;
  void promise.finally(() => (isSettled = true));
  while (!isSettled) {
    await clock.pass(stepMs);
    await new Promise((resolve) => setImmediate(resolve));
  }
  return promise;
}

/** Has a node answer each request with `answerTo(request)`: `{ status, headers, body }` or `{ reason }`. */
export function answerWith(node, answerTo) {
  node.auto = (exchange) => {
    const { status, headers, body, reason } = answerTo(exchange.request);
    if (reason === undefined) exchange.answer(body, status, headers);
    else exchange.fail({ reason });
  };
}
