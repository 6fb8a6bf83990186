import { EventEmitter } from 'node:events';
import { onTestFinished } from 'vitest';
import { VirtualClock } from '../../../test/kit/clock.js';
import { StakingNetwork } from '../../../test/kit/staking/network.js';
import { App } from '../../app.js';
import { parseConfig } from '../../config/load.js';
import { RunningConfig } from '../../config/reload.js';
import { sleep } from '../../lib/clock.js';
import { RequestContext } from '../../proxy/context.js';

const pairs = (list) => list.flatMap((name, i) => (i % 2 ? [] : [[name, list[i + 1]]]));

/** The connections to a scripted node, in memory. An answer takes 5 ms. */
function connectTo(node, network, clock) {
  const open = new Set();
  const upstream = { heard: 0, isDead: false, openSocket: () => null };
  Object.defineProperty(upstream, 'inFlight', { get: () => open.size });
  upstream.close = upstream.destroy = async () => {};
  upstream.kill = () => {
    upstream.isDead = true;
    for (const fail of open) fail();
  };
  upstream.send = ({ method, path: url, headers, body }, kind, receiver) => {
    const { pathname: path, searchParams: query } = new URL(url, 'http://node.test');
    const request = { method, url, path, query, headers: Object.fromEntries(pairs(headers)), body };
    const write = (text) =>
      node.server.whenAwake(() => open.has(fail) && receiver.onData(Buffer.from(text)));
    const stream = { topics: query.getAll('topics'), write };
    const end = () => (node.logic.streams.delete(stream), open.delete(fail));
    const sent = !upstream.isDead;
    const fail = () =>
      end() && receiver.onFailure({ fault: 'node', sent, stale: false, reason: 'connection lost' });
    open.add(fail);

    const serve = async () => {
      node.server.requests.push(request);
      const rule = node.rules.findLast(({ part }) => url.includes(part));
      const scripted = typeof rule?.answer === 'function' ? rule.answer(request) : rule?.answer;
      if (scripted?.ms) await sleep(clock, Math.min(scripted.ms, 1e9));
      const answer = scripted?.status ? scripted : await network.answer(node, request);
      if (!open.has(fail)) return;
      if (!answer && path === '/eth/v1/events') {
        node.logic.streams.add(stream);
        return receiver.onHead(200, ['content-type', 'text/event-stream']);
      }
      const { status, headers = {}, body = '' } = answer ?? node.logic.answer(request);
      end();
      upstream.heard++;
      receiver.onHead(status, Object.entries(headers).flat());
      receiver.onData(Buffer.from(body));
      receiver.onEnd();
    };
    clock.after(5, () => (upstream.isDead ? fail() : node.server.whenAwake(serve)));
    return { sent, abort: end, pause() {}, resume() {} };
  };
  return upstream;
}

/**
 * The whole proxy on a virtual clock, before a staking network. `node.on(part, answer)` scripts the
 * answer to URLs with that part; `{ ms }` alone delays the ordinary one. `keys` adds to nodes' tables.
 */
export async function startStaking(options = {}) {
  const { toml = '', names = ['a', 'b', 'c'], keys = {}, setUp, beforeStart } = options;
  const clock = new VirtualClock();
  const network = new StakingNetwork(clock, names);
  const nodes = {};
  for (const node of network.nodes) {
    nodes[node.name] = Object.assign(node, {
      rules: [],
      upstream: connectTo(node, network, clock),
      on: (part, answer) => node.rules.push({ part, answer }),
      got: (part) => node.server.requests.filter(({ url }) => url.includes(part)),
    });
  }
  network.onKill = nodes.a.upstream.kill;
  setUp?.(nodes);
  const tables = names.map(
    (name) => `[[cl]]\nname = "${name}"\nurl = "http://${name}.test"\n${keys[name] ?? ''}`,
  );
  const text = [toml, ...tables].join('\n');
  /** Starts one more proxy before the same nodes. `beforeStart(app)` runs before its first probe. */
  const startAnother = (before) => startProxy({ clock, network, nodes }, text, before);
  return { ...nodes, ...(await startAnother(beforeStart)), startAnother };
}

async function startProxy({ clock, network, nodes }, text, beforeStart) {
  const running = new RunningConfig(parseConfig(text, 'test.toml', {}));
  const lines = [];
  const write = (_fields, message) => lines.push(message);
  const log = { debug() {}, info() {}, warn: write, error: write };
  const connect = ({ name }) => nodes[name].upstream;
  const app = new App({ running, log, clock, version: '0', connect });
  onTestFinished(() => app.destroy());
  await beforeStart?.(app);
  app.startPools();
  await clock.pass(3000);

  /** GETs, or POSTs a body. What it returns fills in when the answer comes. */
  function send(path, body, headers = [], onWrite = () => {}) {
    const startedAt = clock.now();
    const { counters } = app.metrics;
    const context = new RequestContext(
      { config: running.get, clock, log, counters },
      'cl',
      'client',
    );
    const method = body === undefined ? 'GET' : 'POST';
    const seen = { status: null, node: null, text: '', ms: Infinity };
    const response = Object.assign(new EventEmitter(), {
      req: { method },
      writableLength: 0,
      getHeaderNames: () => [],
      getHeader() {},
      appendHeader() {},
      flushHeaders() {},
      destroy() {},
      write: (bytes) => onWrite(String(bytes)),
      writeHead(status, list = []) {
        const named = pairs(list).find(([name]) => name.toLowerCase() === 'x-vixy-node');
        Object.assign(seen, { status, node: named?.[1] ?? null });
        return response;
      },
      end(chunk, encoding) {
        const bytes = Buffer.from(chunk ?? '', encoding);
        Object.assign(seen, { body: bytes, text: String(bytes), ms: clock.now() - startedAt });
        context.finish();
        response.emit('finish');
      },
    });
    seen.hangUp = () => context.finish();
    seen.done = new Promise((resolve) => response.once('finish', resolve));
    const bytes =
      body === undefined ? null : Buffer.isBuffer(body) ? body : Buffer.from(JSON.stringify(body));
    app.cl.serve(context, { method, path, headers, body: bytes }, response);
    return seen;
  }

  async function ask(path, body, headers) {
    const seen = send(path, body, headers);
    for (let i = 0; i < 400 && seen.status === null; i++) await clock.pass(100);
    return seen;
  }

  /** Opens an event stream, and gives the list that its events' data go into. */
  function listen(topics = 'head', listener = () => {}) {
    const events = [];
    send(`/eth/v1/events?topics=${topics}`, undefined, [], (text) => {
      for (const [, topic, data] of text.matchAll(/event: (\w+)\ndata: (.*)/g)) {
        events.push({ topic, ...JSON.parse(data) });
        listener(events.at(-1));
      }
    });
    return events;
  }

  const api = {
    async call(path, body) {
      const seen = send(path, body);
      await seen.done;
      if (seen.status >= 300) throw new Error(`${path}: ${seen.status} ${seen.text}`);
      return seen.text && JSON.parse(seen.text).data;
    },
    onHead: (listener) => listen('head', ({ slot }) => listener(Number(slot))),
  };

  /** Makes a validator known to the proxy. */
  async function connectValidator() {
    await ask('/eth/v1/validator/duties/proposer/3');
  }

  async function metric(series) {
    const lines = (await app.metrics.render()).split('\n');
    return Number(
      lines
        .find((line) => line.startsWith(`vixy_${series} `))
        ?.split(' ')
        .at(-1),
    );
  }

  /** Awaits something that needs time to pass. */
  async function finish(promise) {
    let isDone = false;
    void promise.finally(() => (isDone = true));
    for (let ms = 0; !isDone && ms < 60_000; ms += 10) await clock.pass(10);
    return promise;
  }

  const { chain } = network;
  return {
    app,
    api,
    chain,
    clock,
    network,
    lines,
    send,
    ask,
    listen,
    connectValidator,
    metric,
    finish,
  };
}
