import { describe, expect, it } from 'vitest';
import { Harness, type Said } from './harness.fixture.js';
import { nextDeadline } from './reducer.js';
import type { Rules } from './state.js';

describe('the active node', () => {
  it('is at first the first healthy one in file order, not the quickest or highest', () => {
    const harness = new Harness(['p1', 'p2', 'b1']).probe({ b1: 103, p2: 102, p1: 100 });
    expect(harness.switches).toEqual(['p1 startup']);
  });

  it('stays while it is healthy, though another is ahead and earlier in the file', () => {
    const harness = Harness.started({ p1: 'silent', p2: 100 }).probe({ p1: 105, p2: 100 }, 5);
    expect(harness.wait(60_000).switches).toEqual(['p2 startup']);
  });

  it.each<[string, Record<string, Said>, string]>([
    ['the best tier', { p2: 98, p3: 97, b1: 102 }, 'p2'],
    ['then the highest head', { p2: 100, p3: 101, b1: 100 }, 'p3'],
    ['then file order', { p2: 100, p3: 100, b1: 100 }, 'p2'],
    ['but not a node that has just stopped answering', { p2: 'silent', p3: 'silent' }, 'b1'],
  ])('is succeeded by %s', (_, others, next) => {
    const harness = Harness.started({ p1: 100, p2: 100, p3: 100, b1: 100 }).probe(others);
    expect(harness.probe({ p1: 'silent' }, 3).events.at(-1)).toMatchObject({
      cause: 'unhealthy',
      message: `switched from p1 to ${next}: p1 is unhealthy: connection refused`,
    });
  });
});

describe('failback', () => {
  const onBackup = (rules?: Partial<Rules>) =>
    Harness.started({ p1: 'silent', b1: 100 }, rules).wait(500).probe({ p1: 100 }, 2);

  it('comes once a primary has been healthy for the delay', () => {
    const harness = onBackup();
    expect(nextDeadline(harness.state, harness.rules, harness.now)).toBe(10_500);
    expect(harness.wait(9999).snapshot).toMatchObject({ active: 'b1', onBackup: true });
    expect(harness.wait(1).switches).toEqual(['b1 startup', 'p1 failback']);
  });

  it('never comes for a primary that flaps', () => {
    const harness = onBackup();
    for (let i = 0; i < 5; i++) harness.wait(9000).probe({ p1: 'silent' }, 3).probe({ p1: 100 }, 2);
    expect(harness.switches).toEqual(['b1 startup']);
  });

  it('waits while the last check of the primary was bad', () => {
    const harness = onBackup().probe({ p1: 'silent' });
    expect(harness.wait(10_000).active).toBe('b1');
    expect(harness.probe({ p1: 100 }).active).toBe('p1');
  });

  it.each([10_000, null])('comes at once when the backup fails, with the delay %s', (delay) => {
    expect(onBackup({ failbackDelayMs: delay }).probe({ b1: 'silent' }, 3).active).toBe('p1');
  });

  it('does not come by itself when it is manual', () => {
    expect(onBackup({ failbackDelayMs: null }).wait(3_600_000).active).toBe('b1');
  });
});

describe('an operator', () => {
  const three = () => Harness.started({ p1: 100, p2: 100, b1: 100 });

  it('drains a node, which stays healthy and does not take over when undrained', () => {
    const harness = three();
    harness.drain('p1');
    expect(harness.node('p1')).toMatchObject({ healthy: true, drained: true, active: false });
    harness.command({ kind: 'undrain', name: 'p1' });
    expect(harness.switches).toEqual(['p1 startup', 'p2 drain']);
  });

  it('needs force to drain the last healthy node', () => {
    const harness = Harness.started({ p1: 100, p2: 100, b1: 'silent' });
    harness.drain('p2');
    expect(harness.drain('b1').ok).toBe(true);
    expect(harness.drain('p1')).toMatchObject({ ok: false, why: 'last_node' });
    harness.drain('p1', true);
    expect(harness.snapshot).toMatchObject({
      active: null,
      status: 'down',
      reason: 'no healthy EL node that is not drained',
    });
  });

  it('pins a node, which is active whenever it is healthy', () => {
    const harness = three();
    harness.command({ kind: 'pin', name: 'b1' });
    harness.wait(60_000).probe({ b1: 'silent' }, 3).probe({ b1: 100 }, 2);
    harness.command({ kind: 'unpin' });
    expect(harness.switches.slice(1)).toEqual(['b1 pin', 'p1 unhealthy', 'b1 pin', 'p1 failback']);
  });

  it('overrides a pin with a drain, and a drain with a pin', () => {
    const harness = three();
    harness.command({ kind: 'pin', name: 'p2' });
    harness.drain('p2');
    expect(harness.active).toBe('p1');
    harness.command({ kind: 'pin', name: 'p2' });
    expect(harness.node('p2')).toMatchObject({ active: true, drained: false });
  });

  it('is told the names there are', () => {
    expect(three().drain('p9')).toEqual({
      ok: false,
      why: 'unknown_node',
      message: 'no EL node is named p9; the EL nodes are: p1, p2, b1',
    });
  });
});

describe('a switch that is being prepared', () => {
  function draining() {
    const harness = Harness.started({ p1: 100, p2: 100, p3: 100 });
    harness.preparesAtOnce = false;
    harness.drain('p1');
    return harness;
  }

  it('leaves the old node active, and keeps its node though a peer pulls ahead', () => {
    const harness = draining().probe({ p3: 101 });
    expect(harness.active).toBe('p1');
    expect(harness.apply({ kind: 'prepared' }).switches.at(-1)).toBe('p2 drain');
  });

  it('is called off when its cause is gone', () => {
    const harness = draining();
    harness.command({ kind: 'undrain', name: 'p1' });
    expect(harness.state.switching).toBe(null);
  });

  it('turns to another node when its own fails', () => {
    const harness = draining().probe({ p2: 'silent' });
    expect(harness.apply({ kind: 'prepared' }).active).toBe('p3');
  });

  it('is no longer planned when the old node fails', () => {
    const harness = draining().probe({ p1: 'silent' }, 3);
    expect(harness.state.switching).toMatchObject({ planned: false });
    expect(harness.switches.at(-1)).toBe('p2 unhealthy');
  });

  it('is named for the cause that it has at its end', () => {
    const harness = draining();
    harness.command({ kind: 'pin', name: 'p2' });
    harness.command({ kind: 'undrain', name: 'p1' });
    expect(harness.apply({ kind: 'prepared' }).switches.at(-1)).toBe('p2 pin');
  });
});

describe('a last resort', () => {
  const doubting = (at: number): Said => ({ at, problems: [{ kind: 'optimistic' }] });
  const syncing = (at: number): Said => ({ at, syncGap: 1000 });
  const cl = { layer: 'cl', maxLag: 3 } as const;
  const stale = { serveStale: true };

  it.each<[string, Partial<Rules>, Record<string, Said>, string | null]>([
    ['the beacon node that is behind no other', cl, { p1: doubting(99), b1: doubting(100) }, 'b1'],
    ['not a beacon node that does not answer', cl, { p1: 'silent' }, null],
    ['not a beacon node on another chain', { ...cl, chain: '2' }, { p1: 100 }, null],
    ['no execution node by default', {}, { p1: syncing(100) }, null],
    ['the highest node with serve_stale', stale, { p1: syncing(90), b1: syncing(100) }, 'b1'],
    ['not another chain with serve_stale', { ...stale, chain: '2' }, { p1: 100 }, null],
  ])('is %s', (_, rules, said, active) => {
    const status = active ? 'degraded' : 'down';
    expect(Harness.started(said, rules).snapshot).toMatchObject({ active, status });
  });

  it.each<[Partial<Rules>, string | null]>([
    [cl, null],
    [{ ...cl, ...stale }, 'b1'],
  ])('stuck behind a silent leader, with %o, is %s', (rules, active) => {
    const harness = Harness.started({ p1: 100, b1: 50 }, rules);
    expect(harness.probe({ p1: 'silent', b1: 50 }, 3).active).toBe(active);
  });

  it('is left by the margins of a healthy node, and at once for a healthy node', () => {
    const harness = Harness.started({ p1: doubting(100), p2: doubting(100) }, cl);
    harness.probe({ p2: doubting(103), p1: doubting(100) }).probe({ p1: 'silent' }, 2);
    expect(harness.active).toBe('p1');
    expect(harness.probe({ p2: doubting(104), p1: doubting(100) }).active).toBe('p2');
    expect(harness.probe({ p1: 104 }).snapshot).toMatchObject({ active: 'p1', status: 'ok' });
  });

  it('is never a drained node, and needs force to be drained', () => {
    const harness = Harness.started({ p1: doubting(100) }, cl);
    expect(harness.drain('p1').ok).toBe(false);
    harness.drain('p1', true);
    expect(harness.active).toBe(null);
  });
});

describe('a reload', () => {
  it('keeps the health, drain and pin of the nodes that stay', () => {
    const harness = Harness.started({ p1: 100, p2: 100, p3: 100 });
    harness.drain('p1');
    harness.command({ kind: 'pin', name: 'p3' });
    const { nodes } = harness.snapshot;
    expect(harness.wait(5).reload(['p1', 'p2', 'p3']).snapshot.nodes).toEqual(nodes);
  });

  it('lets a removed node serve until all the new ones are probed', () => {
    const harness = Harness.started({ p1: 100 })
      .reload(['p2', 'p3', 'p4'])
      .probe({ p2: 10, p4: 101 });
    expect(harness.active).toBe('p1');
    expect(harness.probe({ p3: 100 }).switches).toEqual(['p1 startup', 'p3 reload']);
    expect(harness.state.nodes.map(({ name }) => name)).toEqual(['p2', 'p3', 'p4']);
  });

  it('does not hold the head of a removed node against the new ones', () => {
    expect(Harness.started({ p1: 5000 }).reload(['p2']).probe({ p2: 7 }).active).toBe('p2');
  });

  it('leaves the layer down when none of the new nodes is healthy', () => {
    const harness = Harness.started({ p1: 100 }).reload(['p2']).probe({ p2: 'silent' });
    expect(harness.switches.at(-1)).toBe('null reload');
  });

  it('keeps the role and the drain of a name whose URL changes', () => {
    const harness = Harness.started({ p1: 'silent', p2: 100, p3: 100 }).probe({ p1: 100 }, 2);
    harness.drain('p3');
    harness.reload(['p1', "p2'", "p3'"]).probe({ p1: 100, "p2'": 100, "p3'": 100 });
    expect(harness.node('p2')).toMatchObject({ active: true, url: "http://p2'" });
    expect(harness.node('p3').drained).toBe(true);
    expect(harness.events.at(-1).message).toBe('p2 stays active, with its new settings');
  });

  it('drops the pin of a removed node', () => {
    const harness = Harness.started({ p1: 100, p2: 100 });
    harness.command({ kind: 'pin', name: 'p2' });
    expect(harness.reload(['p1']).state.pinned).toBe(null);
  });

  it('does not let the old chain serve during a switch to another', () => {
    const harness = Harness.started({ p1: 100 });
    harness.preparesAtOnce = false;
    harness.reload(['p2']).probe({ p2: { at: 7, chain: '5' } });
    expect(harness.state.switching).toMatchObject({ planned: false });
    expect(harness.switches.at(-1)).toBe('p2 reload');
  });
});
