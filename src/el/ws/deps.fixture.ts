import { vi } from 'vitest';
import { parseConfig } from '../../config/load.js';
import { Backlog } from '../../lib/backlog.js';

/** A clock that moves only when told, while sockets run in real time. */
function manualClock() {
  let now = 0;
  const timers = new Set();
  return {
    timers,
    now: () => now,
    wall: () => now,
    after(ms, action) {
      const timer = { at: now + ms, action, cancel: () => void timers.delete(timer) };
      timers.add(timer);
      return timer;
    },
    advance(ms) {
      const end = now + ms;
      for (;;) {
        const [next] = [...timers].sort((a, b) => a.at - b.at);
        if (!next || next.at > end) break;
        now = next.at;
        next.cancel();
        next.action();
      }
      now = end;
    },
  };
}

/** A node whose sockets the test opens, answers and closes. */
export function fakeNode(name, { hasSocket = true } = {}) {
  const sockets = [];
  const openSocket = (listener) => {
    if (!hasSocket) return null;
    const say = (message) => listener.onMessage(Buffer.from(JSON.stringify(message)));
    const socket = {
      listener,
      sent: [],
      isClosed: false,
      send: (text) => socket.sent.push(JSON.parse(text)),
      close: () => void (socket.isClosed = true),
      answer: (reply, call = socket.sent.at(-1)) => say({ id: call.id, ...reply }),
      notify: (subscription, result) => say({ method: 'x', params: { result, subscription } }),
      /** Opens, and accepts the last subscription under this id. */
      accept(result) {
        listener.onOpen();
        socket.answer({ result });
      },
    };
    sockets.push(socket);
    return socket;
  };
  return {
    name,
    sockets,
    upstream: { openSocket },
    get socket() {
      return sockets.at(-1);
    },
  };
}

export function fakeDeps(active, limits = {}) {
  const text = '[[el.primary]]\nname = "a"\nhttp_url = "http://127.0.0.1:1"';
  const defaults = parseConfig(text, 'config.toml', {});
  const config = { ...defaults, limits: { ...defaults.limits, ...limits } };
  const clock = manualClock();
  const listeners = [];
  const pool = {
    route: { state: 'serving', active, nodes: [active] },
    problems: {},
    /** What the layer would tell of a switch or a probe, in order. */
    listeners,
    probeSoon: vi.fn(),
    noteSocket: (node, problem) => (pool.problems[node.name] = problem),
    activate(node) {
      pool.route = node
        ? { state: 'serving', active: node, nodes: [node] }
        : { state: 'down', reason: 'all are unreachable' };
      for (const listener of listeners) listener.onRoute();
    },
    probed(node) {
      for (const listener of listeners) listener.onHead?.(node, clock.now());
    },
  };
  const spies = () => new Proxy({}, { get: (all, name) => (all[name] ??= vi.fn()) });
  return {
    config: () => config,
    clock,
    pool,
    backlog: new Backlog(() => config.limits),
    counters: spies(),
    log: spies(),
    redact: (said) => said.replaceAll('SECRET', '***'),
  };
}
