import { describe, expect, it } from 'vitest';
import { Desk, type Said } from './desk.fixture.js';

describe('the first round', () => {
  it.each<[string, Said, Said, string]>([
    ['at the head', 100, 100, 'healthy'],
    ['at the lag limit', 95, 100, 'healthy'],
    ['past the lag limit', 88, 100, '12 blocks behind p2, limit 5'],
    ['unreachable while all are at block 0', 'silent', 0, 'connection refused'],
    ['unreachable like all', 'silent', 'silent', 'connection refused'],
    ['syncing within the limit', { at: 100, syncGap: 5 }, 100, 'healthy'],
    [
      'syncing past the limit',
      { at: 100, syncGap: 6 },
      100,
      'syncing: 6 blocks behind by its own account, limit 5',
    ],
    ['without a chain id', { at: 100, chain: null }, 100, 'healthy'],
    ['10,000 ahead', 10_100, 100, 'healthy'],
    [
      'over 10,000 ahead of a fresh head',
      10_101,
      100,
      'its head 10101 is not believed: 10001 blocks above every other node',
    ],
    ['over 10,000 ahead of an old head', 10_101, { at: 100, age: 60 }, 'healthy'],
    ['over 10,000 ahead of a head without a time', 10_101, { at: 100, age: null }, 'healthy'],
  ])('judges a node that is %s', (_, p1, p2, reason) => {
    const node = Desk.started({ p1, p2 }).node('p1');
    expect(node).toMatchObject({ reason, healthy: reason === 'healthy' });
  });

  it('gives no verdict until each node has answered or timed out', () => {
    const desk = new Desk(['p1', 'p2']).probe({ p1: 100 }, 2);
    expect(desk.events).toEqual([]);
    expect(desk.probe({ p2: 'silent' }).active).toBe('p1');
  });

  it('shows the lag of a node that was probed again before the best one answered', () => {
    const desk = new Desk(['p1', 'p2']).probe({ p1: 10 }, 2).probe({ p2: 100 });
    expect(desk.switches).toEqual(['p2 startup']);
  });

  it('shows no lag for a node that answered early on a fast chain', () => {
    const desk = new Desk(['p1', 'p2', 'p3']).probe({ p1: 100, p2: 100 }).probe({ p2: 120 });
    expect(desk.probe({ p3: 'silent' }).active).toBe('p1');
  });
});

describe('lag', () => {
  it('is measured against heads that were reported before the probe went out', () => {
    const desk = Desk.started({ p1: 100, p2: 100 });
    const answer = desk.ask('p1');
    desk.probe({ p2: 150 });
    expect(answer(101).node('p1')).toMatchObject({ lag: 0, reason: 'healthy' });
    expect(desk.probe({ p1: 102 }).node('p1').lag).toBe(48);
  });

  it('does not grow between the probes of a node with a long interval', () => {
    const desk = Desk.started({ p1: 100, b1: 100 }).probe({ p1: 200 }, 5);
    expect(desk.node('b1')).toMatchObject({ healthy: true, lag: 0 });
  });

  it('ignores a head that was taken back while the probe was out', () => {
    const desk = Desk.started({ p1: 100, p2: 100 });
    const answer = desk.ask('p1');
    desk.probe({ p2: 0 });
    expect(answer(0).snapshot).toMatchObject({ chainHead: 0, nodes: [{ lag: 0 }, {}] });
  });

  it.each<[string, Said[], boolean]>([
    ['stands still', [50, 50, 50], false],
    ['advances through old blocks', [51, 52, 53].map((at) => ({ at, age: 600 })), false],
    [
      'once fails to tell the time',
      [
        { at: 51, age: 600 },
        { at: 52, age: null },
      ],
      false,
    ],
    ['advances with a fresh head', [51], true],
    ['was reset and stands still', [0, 0], false],
    ['was reset and advances', [0, 1], true],
  ])('behind a silent leader, decides on a backup that %s', (_, answers, healthy) => {
    const desk = Desk.started({ p1: 100, b1: 50 }).probe({ p1: 'silent' }, 3);
    for (const b1 of answers) desk.probe({ b1 });
    expect(desk.node('b1').healthy).toBe(healthy);
  });

  it('counts against an advancing node while the leader answers', () => {
    const desk = Desk.started({ p1: 100, b1: 50 }).probe({ b1: 51 }).probe({ b1: 52 });
    expect(desk.node('b1').healthy).toBe(false);
  });

  it('is never caused by a head that is not believed', () => {
    const desk = Desk.started({ p1: 100, p2: 100 }).probe({ p2: 9_000_000, p1: 100 }, 3);
    expect(desk.snapshot).toMatchObject({ active: 'p1', chainHead: 100 });
    expect(desk.node('p2').healthy).toBe(false);
  });

  it('leaves a balancer healthy whose heights wobble', () => {
    const desk = Desk.started({ p1: 100, b1: 100 });
    for (const b1 of [99, 101, 100]) expect(desk.probe({ b1 }).node('b1').reason).toBe('healthy');
  });
});

describe('counting checks', () => {
  it('takes a node out after three bad checks in a row, of whatever kind', () => {
    const desk = Desk.started({ p1: 100, p2: 100 });
    desk.probe({ p1: 'silent' }, 2).probe({ p1: 100 }).probe({ p1: 'silent' }, 2);
    expect(desk.node('p1')).toMatchObject({
      healthy: true,
      checkOk: false,
      reason: '2 of 3 bad checks: connection refused',
    });
    expect(desk.wait(7).probe({ p1: 10 }).node('p1')).toMatchObject({
      healthy: false,
      checkOk: true,
      since: desk.at.wall,
    });
  });

  it('brings a node back after two good checks in a row', () => {
    const desk = Desk.started({ p1: 'silent', p2: 100 });
    desk.probe({ p1: 100 }).probe({ p1: 'silent' }).probe({ p1: 100 });
    expect(desk.node('p1').reason).toBe('recovering: 1 of 2 good checks');
    expect(desk.probe({ p1: 100 }).node('p1').healthy).toBe(true);
  });

  it('needs one good check when no node is active, also one from before', () => {
    expect(Desk.started({ p1: 'silent' }).probe({ p1: 0 }).switches).toEqual(['p1 recovered']);
    const desk = Desk.started({ p1: 100, p2: 'silent' }).probe({ p2: 100 });
    expect(desk.probe({ p1: 'silent' }, 3).switches).toEqual(['p1 startup', 'p2 unhealthy']);
  });

  it('serves again after all nodes restart at block 0', () => {
    const desk = Desk.started({ p1: 100, p2: 100 }).probe({ p1: 'silent', p2: 'silent' }, 3);
    expect(desk.probe({ p1: 0, p2: 0 }).snapshot).toMatchObject({ status: 'ok', chainHead: 0 });
  });
});

describe('the chain identity', () => {
  const other = { at: 5000, chain: '5' };

  it('is that of the first node in file order that answered, however late', () => {
    const desk = new Desk(['p1', 'p2', 'p3']).probe({ p3: other, p2: 100, p1: 'silent' });
    expect(desk.snapshot).toMatchObject({ active: 'p2', chainHead: 100 });
    expect(desk.node('p3').reason).toBe('on another chain: chain id 5, expected 1');
  });

  it('is the configured one, if there is one', () => {
    expect(Desk.started({ p1: 100, p2: other }, { chain: '5' }).active).toBe('p2');
  });

  it('comes from the first to answer, if none did at start-up', () => {
    const desk = Desk.started({ p1: 'silent', p2: 'silent' }).probe({ p2: 100, p1: other }, 3);
    expect(desk.node('p1').healthy).toBe(false);
  });

  it('takes a node out at once, and is held until a reload', () => {
    const desk = Desk.started({ p1: 100 });
    expect(desk.probe({ p1: other }).active).toBe(null);
    expect(desk.reload(['p1']).probe({ p1: other }).active).toBe('p1');
  });

  it('is not learnt anew from a probe that went out before the reload', () => {
    const desk = Desk.started({ p1: 100 });
    const answer = desk.ask('p1');
    desk.reload(['p1']);
    answer(100);
    expect(desk.probe({ p1: other }).book.chain).toBe('5');
  });
});

describe('a node that fails real requests', () => {
  it('is unhealthy for 30 s, whatever its probes say', () => {
    const desk = Desk.started({ p1: 100, p2: 100 }).passOver('p1');
    expect(desk.wait(29_999).probe({ p1: 100 }, 5).node('p1')).toMatchObject({
      healthy: false,
      reason: expect.stringMatching(/^passed over: 10 requests in a row .*HTTP 429/),
    });
    expect(desk.wait(1).node('p1').healthy).toBe(true);
    expect(desk.switches).toEqual(['p1 startup', 'p2 unhealthy']);
  });

  it('is left to the probes once it fails those too', () => {
    const desk = Desk.started({ p1: 100, p2: 100 }).passOver('p1').probe({ p1: 'silent' });
    expect(desk.node('p1')).toMatchObject({ healthy: false, reason: 'connection refused' });
    expect(desk.probe({ p1: 100 }, 2).node('p1').healthy).toBe(true);
    expect(desk.probe({ p1: 'silent' }).passOver('p1').node('p1').healthy).toBe(true);
  });

  it('stays healthy when it is the last one', () => {
    expect(Desk.started({ p1: 100, p2: 'silent' }).passOver('p1').active).toBe('p1');
  });

  it('returns early when it becomes the last one', () => {
    const desk = Desk.started({ p1: 100, p2: 100 }).passOver('p1').probe({ p2: 'silent' }, 3);
    expect(desk.switches).toEqual(['p1 startup', 'p2 unhealthy', 'p1 unhealthy']);
  });
});

describe('a chain that stands still', () => {
  it('is served as degraded, with the age of the head', () => {
    const old = { at: 100, age: 90 };
    expect(Desk.started({ p1: old, p2: old, p3: 'silent' }).snapshot).toMatchObject({
      active: 'p1',
      status: 'degraded',
      reason: 'every node stands still at block 100: the head is 90 s old',
    });
  });

  it('is noticed without timestamps', () => {
    const desk = Desk.started({ p1: { at: 100, age: null } });
    expect(desk.wait(59_999).snapshot.status).toBe('ok');
    expect(desk.wait(1).snapshot.status).toBe('degraded');
  });

  it('is not one that rises with old timestamps', () => {
    const desk = Desk.started({ p1: { at: 100, age: 900 } }).probe({ p1: { at: 101, age: 900 } });
    expect(desk.snapshot.status).toBe('ok');
  });
});
