import { vi } from 'vitest';
import { VirtualClock } from '../../test/kit/clock.js';
import { parseConfig } from '../config/load.js';
import { createRedact } from '../config/secrets.js';
import { AttemptLoop } from './dispatch.js';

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
      send(request, lane, receiver) {
        const live =
          (act) =>
          (...args) =>
            void (exchange.aborted || act(...args));
        const heard = (act) => live((...args) => (node.upstream.heard++, act(...args)));
        const exchange = {
          request,
          lane,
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
          fail: live((failure = {}) =>
            receiver.onFailure({
              fault: 'node',
              sent: true,
              stale: false,
              reason: 'reset',
              ...failure,
            }),
          ),
        };
        node.got.push(exchange);
        if (node.auto) queueMicrotask(() => node.auto(exchange));
        return exchange;
      },
    },
  };
  return node;
}

/** The real attempt loop on a virtual clock, before nodes a (active), b, c and d. */
export function loopParts(toml = '', secrets = []) {
  const text = `${toml}\n[[el.primary]]\nname = "a"\nhttp_url = "http://127.0.0.1:1"`;
  const config = { ...parseConfig(text, 'config.toml', {}), secrets };
  const [a, b, c, d] = ['a', 'b', 'c', 'd'].map(handNode);
  const watchers = new Set();
  const pool = {
    layer: 'el',
    route: { state: 'serving', active: a, nodes: [a, b, c, d] },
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
    answered: vi.fn(),
    passedOver: vi.fn(),
  };
  const spies = () => new Proxy({}, { get: (all, name) => (all[name] ??= vi.fn()) });
  const parts = {
    config: () => config,
    pool,
    clock: new VirtualClock(),
    log: spies(),
    counters: spies(),
    redact: createRedact(secrets),
  };
  return { ...parts, forwarder: new AttemptLoop(parts), a, b, c, d };
}
