import { describe, expect, it } from 'vitest';
import { Desk, type Said } from './desk.fixture.js';
import type { Rules } from './rules.js';
import { nextDeadline } from './step.js';

describe('the active node', () => {
  it('is at first the first healthy one in file order, not the quickest or highest', () => {
    const desk = new Desk(['p1', 'p2', 'b1']).probe({ b1: 103, p2: 102, p1: 100 });
    expect(desk.switches).toEqual(['p1 startup']);
  });

  it('stays while it is healthy, though another is ahead and earlier in the file', () => {
    const desk = Desk.started({ p1: 'silent', p2: 100 }).probe({ p1: 105, p2: 100 }, 5);
    expect(desk.wait(60_000).switches).toEqual(['p2 startup']);
  });

  it.each<[string, Record<string, Said>, string]>([
    ['the best tier', { p2: 98, p3: 97, b1: 102 }, 'p2'],
    ['then the highest head', { p2: 100, p3: 101, b1: 100 }, 'p3'],
    ['then file order', { p2: 100, p3: 100, b1: 100 }, 'p2'],
    ['but not a node that has just stopped answering', { p2: 'silent', p3: 'silent' }, 'b1'],
  ])('is succeeded by %s', (_, others, next) => {
    const desk = Desk.started({ p1: 100, p2: 100, p3: 100, b1: 100 }).probe(others);
    expect(desk.probe({ p1: 'silent' }, 3).events.at(-1)).toMatchObject({
      cause: 'unhealthy',
      message: `switched from p1 to ${next}: p1 is unhealthy: connection refused`,
    });
  });
});

describe('failback', () => {
  const onBackup = (rules?: Partial<Rules>) =>
    Desk.started({ p1: 'silent', b1: 100 }, rules).wait(500).probe({ p1: 100 }, 2);

  it('comes once a primary has been healthy for the delay', () => {
    const desk = onBackup();
    expect(nextDeadline(desk.book, desk.rules, desk.now)).toBe(10_500);
    expect(desk.wait(9999).snapshot).toMatchObject({ active: 'b1', onBackup: true });
    expect(desk.wait(1).switches).toEqual(['b1 startup', 'p1 failback']);
  });

  it('never comes for a primary that flaps', () => {
    const desk = onBackup();
    for (let i = 0; i < 5; i++) desk.wait(9000).probe({ p1: 'silent' }, 3).probe({ p1: 100 }, 2);
    expect(desk.switches).toEqual(['b1 startup']);
  });

  it('waits while the last check of the primary was bad', () => {
    const desk = onBackup().probe({ p1: 'silent' });
    expect(desk.wait(10_000).active).toBe('b1');
    expect(desk.probe({ p1: 100 }).active).toBe('p1');
  });

  it.each([10_000, null])('comes at once when the backup fails, with the delay %s', (delay) => {
    expect(onBackup({ failbackDelayMs: delay }).probe({ b1: 'silent' }, 3).active).toBe('p1');
  });

  it('does not come by itself when it is manual', () => {
    expect(onBackup({ failbackDelayMs: null }).wait(3_600_000).active).toBe('b1');
  });
});

describe('an operator', () => {
  const three = () => Desk.started({ p1: 100, p2: 100, b1: 100 });

  it('drains a node, which stays healthy and does not take over when undrained', () => {
    const desk = three();
    desk.drain('p1');
    expect(desk.node('p1')).toMatchObject({ healthy: true, drained: true, active: false });
    desk.command({ kind: 'undrain', name: 'p1' });
    expect(desk.switches).toEqual(['p1 startup', 'p2 drain']);
  });

  it('needs force to drain the last healthy node', () => {
    const desk = Desk.started({ p1: 100, p2: 100, b1: 'silent' });
    desk.drain('p2');
    expect(desk.drain('b1').ok).toBe(true);
    expect(desk.drain('p1')).toMatchObject({ ok: false, why: 'last_node' });
    desk.drain('p1', true);
    expect(desk.snapshot).toMatchObject({
      active: null,
      status: 'down',
      reason: 'no healthy EL node that is not drained',
    });
  });

  it('pins a node, which is active whenever it is healthy', () => {
    const desk = three();
    desk.command({ kind: 'pin', name: 'b1' });
    desk.wait(60_000).probe({ b1: 'silent' }, 3).probe({ b1: 100 }, 2);
    desk.command({ kind: 'unpin' });
    expect(desk.switches.slice(1)).toEqual(['b1 pin', 'p1 unhealthy', 'b1 pin', 'p1 failback']);
  });

  it('overrides a pin with a drain, and a drain with a pin', () => {
    const desk = three();
    desk.command({ kind: 'pin', name: 'p2' });
    desk.drain('p2');
    expect(desk.active).toBe('p1');
    desk.command({ kind: 'pin', name: 'p2' });
    expect(desk.node('p2')).toMatchObject({ active: true, drained: false });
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
    const desk = Desk.started({ p1: 100, p2: 100, p3: 100 });
    desk.preparesAtOnce = false;
    desk.drain('p1');
    return desk;
  }

  it('leaves the old node active, and keeps its node though a peer pulls ahead', () => {
    const desk = draining().probe({ p3: 101 });
    expect(desk.active).toBe('p1');
    expect(desk.apply({ kind: 'prepared' }).switches.at(-1)).toBe('p2 drain');
  });

  it('is called off when its cause is gone', () => {
    const desk = draining();
    desk.command({ kind: 'undrain', name: 'p1' });
    expect(desk.book.switching).toBe(null);
  });

  it('turns to another node when its own fails', () => {
    const desk = draining().probe({ p2: 'silent' });
    expect(desk.apply({ kind: 'prepared' }).active).toBe('p3');
  });

  it('is no longer planned when the old node fails', () => {
    const desk = draining().probe({ p1: 'silent' }, 3);
    expect(desk.book.switching).toMatchObject({ planned: false });
    expect(desk.switches.at(-1)).toBe('p2 unhealthy');
  });

  it('is named for the cause that it has at its end', () => {
    const desk = draining();
    desk.command({ kind: 'pin', name: 'p2' });
    desk.command({ kind: 'undrain', name: 'p1' });
    expect(desk.apply({ kind: 'prepared' }).switches.at(-1)).toBe('p2 pin');
  });
});

describe('a last resort', () => {
  const doubting = (at: number): Said => ({ at, doubts: [{ kind: 'optimistic' }] });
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
    expect(Desk.started(said, rules).snapshot).toMatchObject({ active, status });
  });

  it.each<[Partial<Rules>, string | null]>([
    [cl, null],
    [{ ...cl, ...stale }, 'b1'],
  ])('stuck behind a silent leader, with %o, is %s', (rules, active) => {
    const desk = Desk.started({ p1: 100, b1: 50 }, rules);
    expect(desk.probe({ p1: 'silent', b1: 50 }, 3).active).toBe(active);
  });

  it('is left by the margins of a healthy node, and at once for a healthy node', () => {
    const desk = Desk.started({ p1: doubting(100), p2: doubting(100) }, cl);
    desk.probe({ p2: doubting(103), p1: doubting(100) }).probe({ p1: 'silent' }, 2);
    expect(desk.active).toBe('p1');
    expect(desk.probe({ p2: doubting(104), p1: doubting(100) }).active).toBe('p2');
    expect(desk.probe({ p1: 104 }).snapshot).toMatchObject({ active: 'p1', status: 'ok' });
  });

  it('is never a drained node, and needs force to be drained', () => {
    const desk = Desk.started({ p1: doubting(100) }, cl);
    expect(desk.drain('p1').ok).toBe(false);
    desk.drain('p1', true);
    expect(desk.active).toBe(null);
  });
});

describe('a reload', () => {
  it('keeps the health, drain and pin of the nodes that stay', () => {
    const desk = Desk.started({ p1: 100, p2: 100, p3: 100 });
    desk.drain('p1');
    desk.command({ kind: 'pin', name: 'p3' });
    const { nodes } = desk.snapshot;
    expect(desk.wait(5).reload(['p1', 'p2', 'p3']).snapshot.nodes).toEqual(nodes);
  });

  it('lets a removed node serve until the new ones are judged together', () => {
    const desk = Desk.started({ p1: 100 }).reload(['p2', 'p3', 'p4']).probe({ p2: 10, p4: 101 });
    expect(desk.active).toBe('p1');
    expect(desk.probe({ p3: 100 }).switches).toEqual(['p1 startup', 'p3 reload']);
    expect(desk.book.entries.map(({ name }) => name)).toEqual(['p2', 'p3', 'p4']);
  });

  it('does not hold the head of a removed node against the new ones', () => {
    expect(Desk.started({ p1: 5000 }).reload(['p2']).probe({ p2: 7 }).active).toBe('p2');
  });

  it('leaves the layer down when none of the new nodes is healthy', () => {
    const desk = Desk.started({ p1: 100 }).reload(['p2']).probe({ p2: 'silent' });
    expect(desk.switches.at(-1)).toBe('null reload');
  });

  it('keeps the role and the drain of a name whose URL changes', () => {
    const desk = Desk.started({ p1: 'silent', p2: 100, p3: 100 }).probe({ p1: 100 }, 2);
    desk.drain('p3');
    desk.reload(['p1', "p2'", "p3'"]).probe({ p1: 100, "p2'": 100, "p3'": 100 });
    expect(desk.node('p2')).toMatchObject({ active: true, url: "http://p2'" });
    expect(desk.node('p3').drained).toBe(true);
    expect(desk.events.at(-1).message).toBe('p2 stays active, with its new settings');
  });

  it('drops the pin of a removed node', () => {
    const desk = Desk.started({ p1: 100, p2: 100 });
    desk.command({ kind: 'pin', name: 'p2' });
    expect(desk.reload(['p1']).book.pinned).toBe(null);
  });

  it('does not let the old chain serve during a switch to another', () => {
    const desk = Desk.started({ p1: 100 });
    desk.preparesAtOnce = false;
    desk.reload(['p2']).probe({ p2: { at: 7, chain: '5' } });
    expect(desk.book.switching).toMatchObject({ planned: false });
    expect(desk.switches.at(-1)).toBe('p2 reload');
  });
});
