// Several whole proxies on one virtual clock, before the same nodes: replicas, or one after another.

import { VirtualClock } from '../../test/kit/clock.js';
import { SharedStore } from '../../test/kit/shared-store.js';
import { startApp } from '../app.fixture.js';
import { MemoryStore } from '../state/memory.js';

const hex = (number) => `0x${number.toString(16)}`;

/** `nodes[name]` has a node's `state`, `head`, `chain` and `finalized`, which all proxies see. */
export class Cluster {
  readonly clock = new VirtualClock();
  readonly server = new SharedStore(this.clock);
  readonly replicas = [];
  readonly nodes;
  private started = 0;

  constructor(
    public names,
    public toml = '',
    readonly layer = 'el',
  ) {
    const node = () => ({ state: 'up', head: 100, chain: 1, finalized: 50 });
    this.nodes = Object.fromEntries(names.map((name) => [name, node()]));
  }

  /** Replicas whose probes are spread over the interval. */
  static async of(count, names, toml = '', layer = 'el') {
    const cluster = new Cluster(names, toml, layer);
    for (let i = 0; i < count; i++) await cluster.join(1000 / count);
    await cluster.clock.pass(3000);
    return cluster;
  }

  get actives() {
    return this.replicas.map(({ pool }) => pool.snapshot.active).join(' ');
  }

  async join(warmUpMs = 100) {
    const link = this.server.connect();
    const share = ({ store }) => Promise.all([store.share(link), this.clock.pass(20)]);
    const replica = Object.assign(await this.start(share, warmUpMs), { link });
    this.replicas.push(replica);
    return replica;
  }

  async leave(replica) {
    this.replicas.splice(this.replicas.indexOf(replica), 1);
    await Promise.all([replica.app.destroy(), replica.store.close(), this.clock.pass(50)]);
  }

  /** A process with no shared store. In its `cut` are the nodes that it alone cannot reach. */
  async start(beforeStart = () => {}, warmUpMs = 3000) {
    const { clock } = this;
    const cut = new Set();
    const store = new MemoryStore({ clock, replica: `r${this.started++}` });
    const setUp = (own) => Object.values(own).forEach((node) => this.connect(node, cut));
    const options = { clock, store, beforeStart, warmUpMs };
    const proxy = await startApp(this.layer, this.names, this.toml, setUp, options);
    const get = async (method, ...params) => {
      const seen = proxy.send({ jsonrpc: '2.0', id: 1, method, params });
      while (seen.status === null) await clock.pass(5);
      const { result, error } = JSON.parse(seen.text);
      return error?.message ?? result;
    };
    const switches = () => proxy.lines.filter((line) => line.startsWith('switched'));
    return { ...proxy, store, cut, get, switches };
  }

  /** Ends a process, lets `meanwhile` happen, and starts another with its state. */
  async restart(old, meanwhile = () => {}, warmUpMs = 0) {
    const contents = JSON.parse(JSON.stringify(old.store.contents()));
    await Promise.all([old.app.destroy(), this.clock.pass(50)]);
    meanwhile();
    return this.start(({ store }) => store.load(contents), warmUpMs);
  }

  /** Awaits something that needs time to pass. */
  async finish(promise) {
    let isDone = false;
    void promise.finally(() => (isDone = true));
    while (!isDone) await this.clock.pass(5);
    return promise;
  }

  /** How long it takes until all replicas use one node that `isRight`; Infinity after 30 s. */
  async msUntilAgreed(isRight) {
    for (let ms = 0; ms < 30_000; ms += 10) {
      const actives = new Set(this.actives.split(' '));
      if (actives.size === 1 && isRight(...actives)) return ms;
      await this.clock.pass(10);
    }
    return Infinity;
  }

  private connect(node, cut) {
    const real = this.nodes[node.name];
    Object.defineProperty(node, 'state', { get: () => (cut.has(node.name) ? 'dead' : real.state) });
    node.height = () => real.head;
    node.outcome = ({ method, params }) => {
      if (method === 'eth_chainId') return { result: hex(real.chain) };
      return params?.[0] === 'finalized' ? { result: { number: hex(real.finalized) } } : null;
    };
  }
}
