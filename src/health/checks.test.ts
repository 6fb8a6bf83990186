import { describe, expect, it } from 'vitest';
import { Harness, type Said } from './harness.fixture.js';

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
    const node = Harness.started({ p1, p2 }).node('p1');
    expect(node).toMatchObject({ reason, healthy: reason === 'healthy' });
  });

  it('gives no verdict until each node has answered or timed out', () => {
    const harness = new Harness(['p1', 'p2']).probe({ p1: 100 }, 2);
    expect(harness.events).toEqual([]);
    expect(harness.probe({ p2: 'silent' }).active).toBe('p1');
  });

  it('shows the lag of a node that was probed again before the best one answered', () => {
    const harness = new Harness(['p1', 'p2']).probe({ p1: 10 }, 2).probe({ p2: 100 });
    expect(harness.switches).toEqual(['p2 startup']);
  });

  it('shows no lag for a node that answered early on a fast chain', () => {
    const harness = new Harness(['p1', 'p2', 'p3']).probe({ p1: 100, p2: 100 }).probe({ p2: 120 });
    expect(harness.probe({ p3: 'silent' }).active).toBe('p1');
  });
});

describe('lag', () => {
  it('is measured against heads that were reported before the probe went out', () => {
    const harness = Harness.started({ p1: 100, p2: 100 });
    const answer = harness.ask('p1');
    harness.probe({ p2: 150 });
    expect(answer(101).node('p1')).toMatchObject({ lag: 0, reason: 'healthy' });
    expect(harness.probe({ p1: 102 }).node('p1').lag).toBe(48);
  });

  it('does not grow between the probes of a node with a long interval', () => {
    const harness = Harness.started({ p1: 100, b1: 100 }).probe({ p1: 200 }, 5);
    expect(harness.node('b1')).toMatchObject({ healthy: true, lag: 0 });
  });

  it('ignores a head that was taken back while the probe was out', () => {
    const harness = Harness.started({ p1: 100, p2: 100 });
    const answer = harness.ask('p1');
    harness.probe({ p2: 0 });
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
    const harness = Harness.started({ p1: 100, b1: 50 }).probe({ p1: 'silent' }, 3);
    for (const b1 of answers) harness.probe({ b1 });
    expect(harness.node('b1').healthy).toBe(healthy);
  });

  it('counts against an advancing node while the leader answers', () => {
    const harness = Harness.started({ p1: 100, b1: 50 }).probe({ b1: 51 }).probe({ b1: 52 });
    expect(harness.node('b1').healthy).toBe(false);
  });

  it('is never caused by a head that is not believed', () => {
    const harness = Harness.started({ p1: 100, p2: 100 }).probe({ p2: 9_000_000, p1: 100 }, 3);
    expect(harness.snapshot).toMatchObject({ active: 'p1', chainHead: 100 });
    expect(harness.node('p2').healthy).toBe(false);
  });

  it('leaves a balancer healthy whose heights wobble', () => {
    const harness = Harness.started({ p1: 100, b1: 100 });
    for (const b1 of [99, 101, 100])
      expect(harness.probe({ b1 }).node('b1').reason).toBe('healthy');
  });
});

describe('counting checks', () => {
  it('takes a node out after three bad checks in a row, of whatever kind', () => {
    const harness = Harness.started({ p1: 100, p2: 100 });
    harness.probe({ p1: 'silent' }, 2).probe({ p1: 100 }).probe({ p1: 'silent' }, 2);
    expect(harness.node('p1')).toMatchObject({
      healthy: true,
      checkOk: false,
      reason: '2 of 3 bad checks: connection refused',
    });
    expect(harness.wait(7).probe({ p1: 10 }).node('p1')).toMatchObject({
      healthy: false,
      checkOk: true,
      since: harness.at.wall,
    });
  });

  it('brings a node back after two good checks in a row', () => {
    const harness = Harness.started({ p1: 'silent', p2: 100 });
    harness.probe({ p1: 100 }).probe({ p1: 'silent' }).probe({ p1: 100 });
    expect(harness.node('p1').reason).toBe('recovering: 1 of 2 good checks');
    expect(harness.probe({ p1: 100 }).node('p1').healthy).toBe(true);
  });

  it('needs one good check when no node is active, also one from before', () => {
    expect(Harness.started({ p1: 'silent' }).probe({ p1: 0 }).switches).toEqual(['p1 recovered']);
    const harness = Harness.started({ p1: 100, p2: 'silent' }).probe({ p2: 100 });
    expect(harness.probe({ p1: 'silent' }, 3).switches).toEqual(['p1 startup', 'p2 unhealthy']);
  });

  it('serves again after all nodes restart at block 0', () => {
    const harness = Harness.started({ p1: 100, p2: 100 }).probe({ p1: 'silent', p2: 'silent' }, 3);
    expect(harness.probe({ p1: 0, p2: 0 }).snapshot).toMatchObject({ status: 'ok', chainHead: 0 });
  });
});

describe('the chain identity', () => {
  const other = { at: 5000, chain: '5' };

  it('is that of the first node in file order that answered, however late', () => {
    const harness = new Harness(['p1', 'p2', 'p3']).probe({ p3: other, p2: 100, p1: 'silent' });
    expect(harness.snapshot).toMatchObject({ active: 'p2', chainHead: 100 });
    expect(harness.node('p3').reason).toBe('on another chain: chain id 5, expected 1');
  });

  it('is the configured one, if there is one', () => {
    expect(Harness.started({ p1: 100, p2: other }, { chain: '5' }).active).toBe('p2');
  });

  it('comes from the first to answer, if none did at start-up', () => {
    const harness = Harness.started({ p1: 'silent', p2: 'silent' }).probe(
      { p2: 100, p1: other },
      3,
    );
    expect(harness.node('p1').healthy).toBe(false);
  });

  it('takes a node out at once, and is held until a reload', () => {
    const harness = Harness.started({ p1: 100 });
    expect(harness.probe({ p1: other }).active).toBe(null);
    expect(harness.reload(['p1']).probe({ p1: other }).active).toBe('p1');
  });

  it('outlasts a reload while its only node is down', () => {
    const harness = Harness.started({ p1: 100, p2: other }).probe({ p1: 'silent' }, 3);
    harness.reload(['p1', 'p2']).probe({ p1: 'silent', p2: other }, 3);
    expect(harness.snapshot).toMatchObject({ chain: '1', active: null });
    expect(harness.probe({ p1: 100 }).active).toBe('p1');
  });

  it('outlasts a reload that puts a node of another chain first', () => {
    const harness = Harness.started({ p1: 100 }).reload(['p2', 'p1']);
    expect(harness.probe({ p2: other, p1: 100 }).snapshot).toMatchObject({
      chain: '1',
      active: 'p1',
    });
  });

  it('changes in a reload that takes its last node away, or gives that another address', () => {
    for (const names of [['p2'], ["p1'", 'p2']]) {
      const harness = Harness.started({ p1: 100, p2: other }).reload(names);
      expect(harness.probe({ "p1'": 'silent', p2: other }).active).toBe('p2');
    }
  });

  it('changes in a reload that names another in the config', () => {
    const harness = Harness.started({ p1: 100, p2: other });
    harness.rules = { ...harness.rules, chain: '5' };
    expect(harness.reload(['p1', 'p2']).probe({ p1: 100, p2: other }).active).toBe('p2');
  });

  it('is said to be in doubt while the nodes disagree, unless it is configured', () => {
    const harness = Harness.started({ p1: 100, p2: other });
    expect(harness.snapshot).toMatchObject({ status: 'degraded', hasDisagreement: true });
    expect(harness.snapshot.reason).toContain(
      'p2 is on chain id 5, and the proxy keeps to mainnet, the chain of p1',
    );
    expect(harness.probe({ p2: 100 }).snapshot).toMatchObject({
      status: 'ok',
      hasDisagreement: false,
    });
    const causes = harness.events.filter(({ kind }) => kind === 'chain').map(({ cause }) => cause);
    expect(causes).toEqual(['disagreement', 'disagreement_ended']);
    expect(Harness.started({ p1: 100, p2: other }, { chain: '1' }).snapshot.status).toBe('ok');
  });

  it('is not learnt again from a probe that went out before the reload', () => {
    const harness = Harness.started({ p1: 100 });
    const answer = harness.ask('p1');
    harness.reload(['p1']);
    answer(100);
    expect(harness.probe({ p1: other }).state.chain).toBe('5');
  });
});

describe('a node that fails real requests', () => {
  it('is unhealthy for 30 s, whatever its probes say', () => {
    const harness = Harness.started({ p1: 100, p2: 100 }).eject('p1');
    expect(harness.wait(29_999).probe({ p1: 100 }, 5).node('p1')).toMatchObject({
      healthy: false,
      reason: 'ejected for 30 s: another node had to serve 5 of its last 40 requests (HTTP 429)',
    });
    expect(harness.wait(1).node('p1').healthy).toBe(true);
    expect(harness.switches).toEqual(['p1 startup', 'p2 unhealthy']);
  });

  it('is ejected for twice as long at each relapse, up to 8 minutes, until it has been quiet', () => {
    const harness = Harness.started({ p1: 100, p2: 100 });
    for (const seconds of [30, 60, 120, 240, 480, 480]) {
      expect(
        harness
          .eject('p1')
          .wait(seconds * 1000 - 1)
          .node('p1').healthy,
      ).toBe(false);
      expect(harness.wait(1).node('p1').healthy).toBe(true);
    }
    expect(harness.wait(600_000).eject('p1').node('p1').reason).toMatch(/^ejected for 30 s/);
    expect(harness.events.at(-1)).toMatchObject({ node: 'p1', cause: 'passed_over' });
  });

  it('is left to the probes once it fails those too', () => {
    const harness = Harness.started({ p1: 100, p2: 100 }).eject('p1').probe({ p1: 'silent' });
    expect(harness.node('p1')).toMatchObject({ healthy: false, reason: 'connection refused' });
    expect(harness.probe({ p1: 100 }, 2).node('p1').healthy).toBe(true);
    expect(harness.probe({ p1: 'silent' }).eject('p1').node('p1').healthy).toBe(true);
  });

  it('stays ejected when a probe times out, unless it has been silent ever since', () => {
    const ejected = () => Harness.started({ p1: 100, p2: 100 }).eject('p1').wait(100);
    const after = (harness, times) => harness.probe({ p1: 'slow' }, times).probe({ p1: 100 }, 2);
    const sick = after(ejected(), 2);
    expect(sick.node('p1').reason).toMatch(/^ejected for 30 s/);
    expect(after(sick, 3).node('p1').reason).toMatch(/^ejected for 30 s/);
    expect(after(ejected(), 3).node('p1').healthy).toBe(true);
  });

  it('stays healthy when it is the last one', () => {
    expect(Harness.started({ p1: 100, p2: 'silent' }).eject('p1').active).toBe('p1');
  });

  it('returns early when it becomes the last one', () => {
    const harness = Harness.started({ p1: 100, p2: 100 }).eject('p1').probe({ p2: 'silent' }, 3);
    expect(harness.switches).toEqual(['p1 startup', 'p2 unhealthy', 'p1 unhealthy']);
  });
});

describe('a chain that stands still', () => {
  it('is served as degraded, with the age of the head', () => {
    const old = { at: 100, age: 90 };
    expect(Harness.started({ p1: old, p2: old, p3: 'silent' }).snapshot).toMatchObject({
      active: 'p1',
      status: 'degraded',
      reason: 'every node stands still at block 100: the head is 90 s old',
    });
  });

  it('is noticed without timestamps', () => {
    const harness = Harness.started({ p1: { at: 100, age: null } });
    expect(harness.wait(59_999).snapshot.status).toBe('ok');
    expect(harness.wait(1).snapshot.status).toBe('degraded');
  });

  it('is not one that rises with old timestamps', () => {
    const harness = Harness.started({ p1: { at: 100, age: 900 } }).probe({
      p1: { at: 101, age: 900 },
    });
    expect(harness.snapshot.status).toBe('ok');
  });
});
