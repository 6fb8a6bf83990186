import { describe, expect, it } from 'vitest';
import { startApp } from '../app.fixture.js';
import { withoutSpareMetered } from './metered.js';

const READS = {
  el: { jsonrpc: '2.0', id: 1, method: 'eth_call' },
  cl: '/eth/v1/beacon/states/head/fork',
};

/** A chain of 12 s slots, of which one in a hundred is empty. `backup` is metered. */
function start(layer, names, keys = 'metered = true', slotMs = 12_000) {
  return startApp(layer, names, '', (nodes, clock) => {
    const slot = () => 90 + Math.floor(clock.now() / slotMs);
    for (const node of Object.values(nodes)) node.height = () => slot() - Math.floor(slot() / 100);
    Object.assign(nodes.backup, {
      keys,
      sentAt: [],
      onRequest: () => nodes.backup.sentAt.push(clock.now()),
    });
  });
}

describe.each(['el', 'cl'])('a metered %s node', (layer) => {
  const read = READS[layer];

  it('gets under 10,000 requests a day while it stands by', async () => {
    const t = await start(layer, ['a', 'backup']);
    t.backup.sentAt.length = 0;
    await t.clock.pass(20 * 60_000);
    expect(t.backup.sentAt.length * 72).toBeLessThan(10_000);
    expect(t.pool.snapshot.nodes.map(({ healthy }) => healthy)).toEqual([true, true]);
  });

  it('is spared and stays healthy on a chain of 2 s blocks', async () => {
    const t = await start(layer, ['a', 'backup'], 'metered = true', 2000);
    t.backup.sentAt.length = 0;
    await t.clock.pass(5 * 60_000);
    expect(t.backup.sentAt.length * 288).toBeLessThan(10_000);
    expect(t.lines.filter((line) => line.includes('unhealthy'))).toEqual([]);
  });

  it.each([
    ['is catching up', (now) => 1 + Math.floor(now / 1000)],
    ['is stuck', () => 1],
  ])('is spared while another standby %s', async (_name, heightAt) => {
    const t = await startApp(layer, ['a', 'b', 'backup'], '', (nodes, clock) => {
      nodes.a.height = nodes.backup.height = () => 9000 + Math.floor(clock.now() / 12_000);
      nodes.b.height = () => heightAt(clock.now());
      nodes.backup.keys = 'metered = true';
    });
    let sent = 0;
    t.backup.onRequest = () => sent++;
    await t.clock.pass(5 * 60_000);
    expect(sent * 288).toBeLessThan(10_000);
  });

  it('keeps a longer interval of its own while it stands by, but not while it serves', async () => {
    const keys = 'metered = true\nhealth_check_interval_ms = 120000';
    const t = await start(layer, ['a', 'backup'], keys);
    t.backup.sentAt.length = 0;
    await t.clock.pass(110_000);
    expect(t.backup.sentAt).toEqual([]);
    t.a.state = 'dead';
    expect((await t.load(read, 5)).failed).toEqual([]);
    t.backup.sentAt.length = 0;
    await t.clock.pass(10_000);
    expect(t.backup.sentAt.length).toBeGreaterThanOrEqual(10);
  });

  it('takes over with no failed request, and is then probed as usual', async () => {
    const t = await start(layer, ['a', 'backup']);
    await t.clock.pass(30_000);
    t.a.state = 'dead';
    expect((await t.load(read, 5)).failed).toEqual([]);
    t.backup.sentAt.length = 0;
    await t.clock.pass(10_000);
    expect([t.pool.snapshot.active, t.backup.sentAt.length >= 10]).toEqual(['backup', true]);
  });

  it('is probed at once when the active node fails a check, unless another could take over', async () => {
    for (const [names, isProbed] of [
      [['a', 'backup'], true],
      [['a', 'b', 'backup'], false],
    ]) {
      const t = await start(layer, names);
      t.backup.sentAt.length = 0;
      t.a.state = 'dead';
      await t.clock.pass(1100);
      expect(t.backup.sentAt.length > 0).toBe(isProbed);
    }
  });

  it('gets a hedge only when no unmetered node can take it', async () => {
    const t = await start(layer, ['a', 'backup', 'backup2']);
    t.a.fault = () => ({ ms: Infinity });
    expect((await t.ask(read, 1500)).text).toContain('backup2');
    expect(t.backup.calls).toBe(0);
    t.backup2.state = 'dead';
    expect((await t.ask(read, 1500)).text).toContain('"backup"');
  });

  it('is sent no more than max_requests_per_second, probes included, and serves all in the end', async () => {
    const t = await start(layer, ['a', 'backup'], 'max_requests_per_second = 10');
    t.a.state = 'dead';
    await t.clock.pass(3000);
    t.lines.length = 0;
    expect((await t.load(read, 3, 30)).failed).toEqual([]);
    const { sentAt } = t.backup;
    expect(sentAt.filter((at, i) => i >= 10 && Math.round(at - sentAt[i - 10]) < 1000)).toEqual([]);
    expect(t.lines.filter((line) => line.includes('unhealthy'))).toEqual([]);
  });
});

it('a broadcast leaves metered standbys out, unless they are needed to make up the number', () => {
  const nodes = (...metered) => metered.map((one) => ({ config: { metered: one } }));
  expect(withoutSpareMetered(nodes(false, false, true))).toHaveLength(2);
  expect(withoutSpareMetered(nodes(false, true, true))).toHaveLength(2);
  expect(withoutSpareMetered(nodes(true, false, false))).toHaveLength(3);
  expect(withoutSpareMetered(nodes(false, false, true), 3)).toHaveLength(3);
});

it('a metered standby is not asked for each rise of the safe block beside an unmetered one', async () => {
  const t = await start('el', ['a', 'b', 'backup'], 'metered = true', 2000);
  const safe = { ...READS.el, method: 'eth_getBlockByNumber', params: ['safe', false] };
  let asked = 0;
  t.backup.outcome = ({ params }) => void (asked += Number(params?.[0] === 'safe'));
  for (let i = 0; i < 12; i++) {
    await t.ask(safe, 100);
    await t.clock.pass(11_000);
  }
  // Once with each of its probes.
  expect(asked).toBeLessThanOrEqual(4);
});
