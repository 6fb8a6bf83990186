import { BeaconLogic } from '../../test/kit/beacon-logic.js';
import { Chain, ChainView } from '../../test/kit/chain.js';
import { VirtualClock } from '../../test/kit/clock.js';
import { ElLogic } from '../../test/kit/el-logic.js';
import { clProbe } from '../cl/probe.js';
import { parseConfig } from '../config/load.js';
import { elProbe } from '../el/probe.js';
import { NodePool } from '../pool/node-pool.js';
import { MemoryStore } from '../state/memory.js';
import { Unusable } from '../proxy/errors.js';

/** The real pool and probes before scripted nodes, on a virtual clock. Nodes named `b…` are backups. */
export function network(layer, names, global = '') {
  const clock = new VirtualClock();
  const chain = new Chain({ height: 100, now: () => clock.wall() });
  const Logic = layer === 'el' ? ElLogic : BeaconLogic;
  const nodes = Object.fromEntries(names.map((n) => [n, new Logic(n, new ChainView(chain))]));
  const tables = names.map((name) => {
    const tier = name.startsWith('b') ? 'backup' : 'primary';
    const key = layer === 'el' ? 'http_url' : 'url';
    return `[[${layer}.${tier}]]\nname = "${name}"\n${key} = "http://${name}.test"`;
  });
  const config = parseConfig(`[global]\n${global}\n${tables.join('\n')}`, 'test.toml', {});

  const dead = new Set<string>();
  const latencyMs: Record<string, number> = {};
  const asked: string[] = [];
  const failure = (reason, status, rpc = null) => ({ ok: false, error: { reason, status, rpc } });
  async function exchange({ name }, what, answer) {
    asked.push(`${name} ${what}`);
    await new Promise((resolve) => clock.after(latencyMs[name] ?? 20, resolve));
    if (dead.has(name)) return failure('connection refused', null);
    const value = answer(nodes[name]);
    if (value instanceof Unusable) return failure(value.reason, 200);
    return value?.ok === false ? value : { ok: true, value };
  }
  const client = {
    call: (method, params, { only, read }) =>
      exchange(only, method, (node) => {
        const { result, error } = node.call({ method, params });
        if (error) return failure(error.message, 200, error);
        return read(Buffer.from(JSON.stringify(result)));
      }),
    send: ({ path }, { only }) => exchange(only, path, (node) => node.answer({ path })),
    get: (path, { only, read }) =>
      exchange(only, path, (node) => {
        const { status = 200, body } = node.answer({ path });
        return status === 200 ? read(JSON.parse(body)) : failure(`HTTP ${status}`, status);
      }),
  };

  const events = [];
  const heads: string[] = [];
  const nothing = () => {};
  const pool = new NodePool({
    store: new MemoryStore(),
    layer,
    config: () => config,
    clock,
    log: { debug: nothing, info: nothing, warn: nothing, error: nothing },
    redact: (text) => text,
    connect: () => ({ close: async () => {} }),
    probe: (node) => (layer === 'el' ? elProbe : clProbe)(client, node),
  });
  const listener = {
    onEvent: (event) => events.push(event),
    onHead: (node, head) => heads.push(`${node.name} ${head.number}`),
    prepare: async () => {},
  };
  pool.start(new Proxy(listener, { get: (own, name) => own[name] ?? nothing }));

  function every(ms, action) {
    let timer = clock.after(ms, function tick() {
      action();
      timer = clock.after(ms, tick);
    });
    return () => timer.cancel();
  }
  return {
    ...{ clock, chain, nodes, pool, dead, latencyMs, asked, events, heads, every },
    view: (name) => pool.snapshot.nodes.find((node) => node.name === name),
    switches: () => events.flatMap((e) => (e.kind === 'switch' ? `${e.to} ${e.cause}` : [])),
    unhealthy: () => events.flatMap((e) => (e.healthy === false ? `${e.node} ${e.cause}` : [])),
    /** The node gets each block this much later than it is made. */
    delay(name, ms) {
      nodes[name].view.stay();
      chain.onHead(() => {
        const { head } = chain;
        clock.after(ms, () => nodes[name].view.stay(head));
      });
    },
    /** Puts nodes on a fork of their own, which starts below the head and gains a block every `ms`. */
    fork(members, length, ms, depth = 2) {
      let tip = chain.grow(chain.at(chain.head.number - depth), depth + length);
      const move = () => members.forEach((name) => nodes[name].view.stay(tip));
      move();
      return every(ms, () => ((tip = chain.grow(tip)), move()));
    },
  };
}
