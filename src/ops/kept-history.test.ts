import { expect, it, vi } from 'vitest';
import { Cluster } from '../pool/cluster.fixture.js';

function pageOf({ app }) {
  let body;
  const response = { writeHead: () => response, end: (text) => (body = text) };
  app.ops.serve({ method: 'GET' }, response, '/status/page');
  return vi.waitFor(() => JSON.parse(body), { interval: 1 });
}

/** A proxy that has served three requests, and has left its node "a" for "b". */
async function afterAFailover() {
  const cluster = new Cluster(['a', 'b']);
  const old = await cluster.start();
  for (let i = 0; i < 3; i++) await old.get('eth_call');
  cluster.nodes.a.state = 'dead';
  await cluster.clock.pass(30_000);
  return { cluster, old };
}

const timeline = (page, node) => page.history.el.nodes.find(({ name }) => name === node);
const causes = (page) => page.history.el.switches.map(({ cause }) => cause);

it('goes on from the earlier processes, with a gap for the time in which none ran', async () => {
  const { cluster, old } = await afterAFailover();
  const before = await pageOf(old);
  const second = await cluster.restart(old, undefined, 3000);
  const page = await pageOf(await cluster.restart(second, undefined, 3000));

  expect(causes(page)).toEqual([...causes(before), 'startup', 'startup']);
  expect(page.events.slice(0, before.events.length)).toEqual(before.events);
  expect(page.el_requests.last_hour.total).toBe(3);
  const { spans } = timeline(page, 'a');
  const last = timeline(before, 'a').spans.length - 1;
  expect(spans.map(({ state }) => state)).toContain('active');
  expect(spans[last].to).toBe(Date.parse(before.time));
  expect(spans[last + 1].from).toBeGreaterThan(spans[last].to);
});

it('counts nothing twice when a hand-over brings the state twice', async () => {
  const { cluster, old } = await afterAFailover();
  const next = await cluster.start(({ store }) => store.load(old.store.contents()));
  await old.get('eth_call');
  next.store.load(old.store.contents());
  const page = await pageOf(next);
  expect(page.el_requests.last_hour.total).toBe(4);
  expect(causes(page)).toEqual([...causes(await pageOf(old)), 'startup']);
  const { spans } = timeline(page, 'b');
  expect(spans.every(({ from }, i) => i === 0 || spans[i - 1].from <= from)).toBe(true);
});

it('forgets what is over an hour old', async () => {
  const { cluster, old } = await afterAFailover();
  const contents = old.store.contents();
  await Promise.all([old.app.destroy(), cluster.clock.pass(50)]);
  await cluster.clock.pass(3_700_000);
  const page = await pageOf(await cluster.start(({ store }) => store.load(contents)));
  expect(causes(page)).toEqual(['startup']);
  expect(page.el_requests.last_hour.total).toBe(0);
  expect(timeline(page, 'a').spans.map(({ state }) => state)).not.toContain('active');
});

it('is written soon after an event and else once a minute, and not at all without a file', async () => {
  const { cluster, old } = await afterAFailover();
  const table = old.store.table('history');
  expect(table.size).toBe(0);
  vi.spyOn(old.store, 'file', 'get').mockReturnValue({ problem: null, bytes: 0, setAside: 0 });
  const writes = vi.spyOn(table, 'set');
  await cluster.clock.pass(100_000);
  expect(writes).toHaveBeenCalledTimes(2);
  cluster.nodes.b.state = 'dead';
  await cluster.clock.pass(10_000);
  expect(table.get('last-hour').events.at(-1)).toEqual(old.app.ops.status().events.at(-1));
});
