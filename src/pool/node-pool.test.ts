import { describe, expect, it } from 'vitest';
import { VirtualClock } from '../../test/kit/clock.js';
import { ClClient } from '../cl/client.js';
import { parseConfig } from '../config/load.js';
import { createRedact } from '../config/secrets.js';
import { Dispatcher } from '../proxy/dispatcher.js';
import { MemoryStore } from '../state/memory.js';
import type { Receiver, Upstream } from '../upstream/upstream.js';
import { NodePool } from './node-pool.js';
import type { Node } from './pool.js';
import type { Probe } from './prober.js';

/** Answers a probe after 10 ms with its height and chain. */
class FakeNode implements Upstream {
  readonly heard = 0;
  state: 'up' | 'dead' | 'hung' | 'our_fault' = 'up';
  reason = 'connection refused';
  height = 100;
  chain = '1';
  isClosed = false;
  readonly probedAt: number[] = [];

  constructor(private readonly clock: VirtualClock) {}

  send(_request: unknown, lane: string, receiver: Receiver) {
    expect(lane).toBe('probe');
    this.probedAt.push(this.clock.now());
    const timer = this.clock.after(10, () => {
      if (this.state === 'hung') return;
      if (this.state !== 'up') {
        const fault = this.state === 'dead' ? 'node' : 'proxy';
        return receiver.onFailure({ fault, sent: false, stale: false, reason: this.reason });
      }
      receiver.onHead(200, []);
      receiver.onData(Buffer.from(`${this.height} ${this.chain}`));
      receiver.onEnd();
    });
    return { sent: true, abort: () => timer.cancel(), pause() {}, resume() {} };
  }

  openSocket = () => null;
  close = async () => void (this.isClosed = true);
  destroy = this.close;
}

function setUp(names: string[], extra = '') {
  const clock = new VirtualClock();
  const read = (list: string[]) => {
    const nodes = list.map((name) => {
      const tier = name.startsWith('b') ? 'backup' : 'primary';
      return `[[el.${tier}]]\nname = "${name}"\nhttp_url = "http://${name}.test"\n`;
    });
    const beacon = '[[cl]]\nname = "cl"\nurl = "http://cl.test"\n';
    return parseConfig(`${extra}\n${nodes.join('')}${beacon}`, 'test.toml', {});
  };
  let config = read(names);
  const fakes = new Map<string, FakeNode>();
  const fake = (name: string) => {
    if (!fakes.has(name)) fakes.set(name, new FakeNode(clock));
    return fakes.get(name) as FakeNode;
  };
  const refreshes: boolean[] = [];
  const probe: Probe =
    (node) =>
    async ({ refresh, signal }) => {
      refreshes.push(refresh);
      const request = { method: 'GET', path: '', headers: [], body: null };
      const fetched = await client.send(request, { origin: 'probe', only: node, signal });
      if (!fetched.ok) return { kind: 'failed', detail: fetched.error.reason };
      const [height, chain = ''] = fetched.value.body.toString().split(' ');
      const head = { number: Number(height), hash: null, time: null };
      return { kind: 'answered', head, chain, syncGap: 0, problems: [] };
    };
  const lines: string[] = [];
  const write = (level: string) => (_: unknown, message: string) =>
    void lines.push(`${level} ${message}`);
  const deps = {
    config: () => config,
    clock,
    store: new MemoryStore(),
    log: { debug() {}, info: write('info'), warn: write('warn'), error: write('error') },
    redact: createRedact(['marker-secret']),
    counters: { attempt() {} },
  };
  const pool = new NodePool({ ...deps, layer: 'el', connect: ({ name }) => fake(name), probe });
  const client = new ClClient({ ...deps, pool, dispatcher: new Dispatcher({ ...deps, pool }) });
  const told: string[] = [];
  const signals: AbortSignal[] = [];
  const listener = {
    onRoute: (route) =>
      told.push(
        route.state === 'serving' ? route.nodes.map(({ name }) => name).join() : route.state,
      ),
    onOtherChain: () => told.push('other chain'),
    onHead() {},
    onSnapshot() {},
    onEvent() {},
    onConnectionLost() {},
    prepare(node, signal) {
      told.push(`prepare ${node.name}${pool.route.state === 'serving' ? ' planned' : ''}`);
      signals.push(signal);
      return new Promise((resolve) => clock.after(50, resolve));
    },
  };
  pool.start(listener);
  const node = (name: string) => pool.nodes.find((found) => found.name === name) as Node;
  const reload = (list: string[]) => {
    config = read(list);
    return pool.reload();
  };
  return { clock, pool, listener, fake, node, lines, told, signals, refreshes, reload };
}

async function running(names: string[], extra?: string) {
  const parts = setUp(names, extra);
  await parts.clock.pass(100);
  parts.told.length = parts.lines.length = 0;
  return parts;
}

const RARELY = '[global]\nhealth_check_interval_ms = 60000';

describe('probing', () => {
  it('keeps each node on its own schedule while another hangs', async () => {
    const { clock, fake, pool } = setUp(['p1', 'p2']);
    fake('p1').state = 'hung';
    await clock.pass(1999);
    expect(pool.route.state).toBe('waiting');
    await clock.pass(2001);
    expect(fake('p2').probedAt).toEqual([0, 1000, 2000, 3000, 4000]);
    expect(pool.snapshot).toMatchObject({
      active: 'p2',
      nodes: [{ reason: 'no answer within 2000 ms' }, { probeMs: 10 }],
    });
  });

  it('merges triggers into at most two probes a second, the first at once', async () => {
    const { clock, fake, pool, node } = await running(['p1'], RARELY);
    for (let i = 0; i < 120; i++) {
      pool.probeSoon(node('p1'));
      await clock.pass(5);
    }
    await clock.pass(5000);
    expect(fake('p1').probedAt).toEqual([0, 100, 600, 1100]);
  });

  it('holds nothing against a node when the proxy itself is at fault', async () => {
    const { clock, fake, pool } = await running(['p1']);
    fake('p1').state = 'our_fault';
    await clock.pass(10_000);
    expect(pool.snapshot.nodes).toMatchObject([{ reason: 'healthy' }]);
    expect(fake('p1').probedAt.length).toBeLessThan(23);
  });

  it('asks for the identity again after a failure, a lost connection or a deep fall', async () => {
    const { clock, fake, pool, node, refreshes } = await running(['p1']);
    const nextProbes = async () => {
      refreshes.length = 0;
      await clock.pass(1000);
      return [...refreshes];
    };
    expect(await nextProbes()).toEqual([false]);
    fake('p1').state = 'dead';
    await nextProbes();
    fake('p1').state = 'up';
    expect(await nextProbes()).toEqual([true]);
    fake('p1').height = 0;
    expect(await nextProbes()).toEqual([false, true]);
    pool.connectionLost(node('p1'));
    expect(await nextProbes()).toEqual([true, false]);
  });

  it('shows what a node said on one short line, without secrets', async () => {
    const { clock, fake, pool } = setUp(['p1']);
    fake('p1').state = 'dead';
    fake('p1').reason = `bad\r\n\u001b[2J${'x'.repeat(183)}marker-secret${'y'.repeat(5000)}`;
    await clock.pass(100);
    expect(pool.snapshot.nodes[0]?.reason).toMatch(/^bad \[2Jx{183}[^m]{0,9}$/);
  });

  it('tells its listener of heads that are judged and believed, and of lost connections', async () => {
    const { clock, fake, listener } = setUp(['p1', 'p2', 'p3']);
    fake('p2').chain = '5';
    fake('p3').state = 'hung';
    const seen: string[] = [];
    Object.assign(listener, {
      onHead: (node, head, askedAt) => seen.push(`${node.name} ${head.number} ${askedAt}`),
      onConnectionLost: (node) => seen.push(`lost ${node.name}`),
    });
    await clock.pass(2100);
    expect(seen).toEqual(['lost p3', 'p1 100 1000', 'p1 100 2000']);
  });
});

describe('switching', () => {
  it('makes requests wait in an unplanned switch, and logs each change once', async () => {
    const { clock, fake, told, lines } = await running(['p1', 'p2']);
    fake('p1').state = 'dead';
    await clock.pass(20_000);
    expect(told).toEqual(['waiting', 'prepare p2', 'p2']);
    expect(lines).toEqual([
      'warn p1 is unhealthy: connection refused',
      'warn switched from p1 to p2: p1 is unhealthy: connection refused',
    ]);
  });

  it('lets the old node serve in a drain, which resolves once the switch is made', async () => {
    const { clock, pool, told } = await running(['p1', 'p2']);
    void pool.drain('p1', false).then(({ message }) => told.push(message));
    await clock.pass(100);
    expect(told).toEqual(['prepare p2 planned', 'p2', 'p1 is drained']);
  });

  it('aborts the preparation of a switch that is called off', async () => {
    const { clock, pool, signals } = await running(['p1', 'p2']);
    void pool.drain('p1', false);
    await pool.undrain('p1');
    await clock.pass(100);
    expect([signals.at(-1)?.aborted, pool.snapshot.active]).toEqual([true, 'p1']);
  });

  it('ejects a node that is blamed for a tenth of its requests, and fails back on time', async () => {
    const { clock, pool, node } = await running(['p1', 'b1'], RARELY);
    const attempt = (name, outcome) => ({
      node: node(name),
      origin: 'client',
      outcome,
      reason: '',
    });
    const fail = (times: number) => {
      for (let i = 0; i < times; i++)
        pool.record([attempt('p1', 'rate_limited'), attempt('b1', 'ok')]);
    };
    for (let i = 0; i < 20; i++)
      pool.record([attempt('p1', 'node_error'), attempt('b1', 'node_error')]);
    for (let i = 0; i < 30; i++) pool.record([attempt('p1', 'ok')]);
    fail(5);
    expect(pool.snapshot.active).toBe('p1');
    fail(1);
    await clock.pass(40_049);
    expect(pool.snapshot.active).toBe('b1');
    await clock.pass(1);
    expect(pool.snapshot.active).toBe('p1');
  });

  it('carries on when its listener throws or gives a command of its own', async () => {
    const { clock, pool, listener, fake, lines, told } = await running(['p1', 'p2', 'p3']);
    const { onRoute } = listener;
    listener.onRoute = (route) => {
      listener.onRoute = onRoute;
      onRoute(route);
      void pool.drain('p2', false);
      throw new Error('broken');
    };
    fake('p1').state = 'dead';
    await clock.pass(5000);
    expect(told).toEqual(['waiting', 'prepare p3', 'p3']);
    expect(lines).toContain("error the pool's listener failed");
  });
});

describe('a reload', () => {
  it('to other nodes never interrupts the route, and closes the old ones afterwards', async () => {
    const { clock, fake, told, reload } = await running(['p1', 'p2']);
    void reload(['p3']).then(() => told.push('done'));
    await clock.pass(20);
    expect([fake('p1').isClosed, fake('p2').isClosed]).toEqual([false, true]);
    await clock.pass(5000);
    expect(told).toEqual(['p1', 'p1,p3', 'prepare p3 planned', 'p3', 'done']);
    expect(fake('p1').isClosed).toBe(true);
    expect(fake('p1').probedAt.at(-1)).toBe(100);
  });

  it('keeps the objects of the nodes that stay, and the route', async () => {
    const { clock, pool, reload } = await running(['p1', 'p2']);
    const { route, nodes } = pool;
    await Promise.all([reload(['p1', 'p2']), clock.pass(100)]);
    expect(pool.route).toBe(route);
    expect(pool.nodes[1]).toBe(nodes[1]);
  });

  it('does not wait for a node that it removes in mid-probe', async () => {
    const { clock, fake, pool, reload } = setUp(['p1', 'p2']);
    fake('p1').state = 'hung';
    await clock.pass(100);
    await Promise.all([reload(['p2']), clock.pass(100)]);
    expect(pool.route.state).toBe('serving');
  });

  it('tells of another chain before the new node is prepared', async () => {
    const { clock, fake, told, reload } = await running(['p1']);
    fake('p2').chain = '5';
    await Promise.all([reload(['p2']), clock.pass(100)]);
    expect(told).toEqual(['other chain', 'waiting', 'prepare p2', 'p2']);
  });

  it('can give a layer its first nodes, and take the last away', async () => {
    const { clock, pool, told, reload } = await running([]);
    expect(pool.route).toEqual({ state: 'down', reason: 'no EL node is configured' });
    await Promise.all([reload(['p1']), clock.pass(100)]);
    await reload([]);
    expect(told).toEqual(['waiting', 'prepare p1', 'p1', 'down']);
  });
});

it('leaves no timer and no connection when it is closed', async () => {
  const { clock, fake, pool } = await running(['p1', 'p2']);
  fake('p2').state = 'hung';
  await clock.pass(1000);
  await pool.close();
  await clock.pass(100);
  expect([clock.timers, fake('p1').isClosed, fake('p2').isClosed]).toEqual([0, true, true]);
});
