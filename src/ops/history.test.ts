import { expect, test } from 'vitest';
import type { NodeView, Snapshot } from '../health/snapshot.js';
import { LayerHistory } from './history.js';
import { dead, HandClock, START, view } from './ops.fixture.js';

function setUp() {
  const clock = new HandClock();
  const history = new LayerHistory(clock);
  const at = (seconds: number, ...nodes: NodeView[]) => {
    clock.elapsed = seconds * 1000;
    history.record({ nodes } as unknown as Snapshot);
  };
  const switchNow = () =>
    history.add({
      kind: 'switch',
      at: 0,
      layer: 'el',
      from: 'a',
      to: 'b',
      cause: 'pin',
      message: '',
    });
  return { clock, history, at, switchNow };
}

test('a span starts at each change of state, however short', () => {
  const { history, at } = setUp();
  at(0, view('a', { active: true }));
  at(1, view('a', { active: true, lag: 1 }));
  at(2, view('a', dead));
  at(2.1, view('a'));
  at(3, view('a', { drained: true }));
  at(4, view('a', { active: true, healthy: false }));
  expect(history.describe().nodes[0].spans).toMatchObject([
    { from: START, state: 'active' },
    { from: START + 2000, state: 'unhealthy', reason: 'connection refused' },
    { from: START + 2100, state: 'standby' },
    { from: START + 3000, state: 'drained' },
    { from: START + 4000, state: 'last_resort' },
  ]);
});

test('the wait for the first verdict is not shown as an outage', () => {
  const { history, at } = setUp();
  at(0, view('a', dead), view('b', dead));
  at(2, view('a'), view('b', dead));
  history.add({
    kind: 'health',
    at: 0,
    layer: 'el',
    node: 'b',
    healthy: false,
    cause: '',
    message: '',
  });
  expect(history.describe().nodes).toMatchObject([
    { spans: [{ from: START + 2000, state: 'standby' }] },
    { spans: [{ from: START + 2000, state: 'unhealthy' }] },
  ]);
});

test('lag keeps the peak of each step, lasts between probes, and starts with the first head', () => {
  const { history, clock, at } = setUp();
  at(0, view('a', { head: null, lag: 100 }));
  at(5, view('a', { lag: 7 }));
  at(6, view('a', { lag: 2 }));
  at(16, view('a', { ...dead, lag: 3 }));
  clock.elapsed = 26_000;
  expect(history.describe()).toMatchObject({
    last_step_at: START + 25_000,
    nodes: [{ lags: [null, 7, 2, 3, 3, 3] }],
  });
});

test('what is over an hour old goes, apart from the span that reaches into the hour', () => {
  const { history, at, switchNow } = setUp();
  at(0, view('a', { active: true }));
  at(10, view('a'));
  switchNow();
  at(100_000, view('a', { active: true }));
  const { nodes, switches } = history.describe();
  expect(nodes[0].spans.map(({ state }) => state)).toEqual(['standby', 'active']);
  expect(nodes[0].lags).toHaveLength(720);
  expect(switches).toEqual([]);
});

test('a node that flaps without end takes bounded room, and a removed one none', () => {
  const { history, at, switchNow } = setUp();
  for (let i = 0; i < 5000; i++) {
    at(i / 10, view('a', { healthy: i % 2 === 0, reason: 'x'.repeat(1000) }), view(`gone-${i}`));
    switchNow();
  }
  expect(history.describe().nodes.map(({ name }) => name)).toEqual(['a', 'gone-4999']);
  expect(JSON.stringify(history.describe()).length).toBeLessThan(120_000);
});

test('a step of the wall clock moves the whole history with it', () => {
  const { history, clock, at } = setUp();
  at(0, view('a'));
  clock.wallStep = -600_000;
  at(5, view('a', dead));
  expect(history.describe().nodes[0].spans.map(({ from }) => clock.wall() - from)).toEqual([
    5000, 0,
  ]);
});
