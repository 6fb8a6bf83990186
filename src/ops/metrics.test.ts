import { expect, test, vi } from 'vitest';
import { ATTEMPT_OUTCOMES, ORIGINS } from '../lib/counters.js';
import { createOps, dead, view } from './ops.fixture.js';

function setUp() {
  const ops = createOps();
  ops.el.show([view('a', { active: true }), view('b', { tier: 'backup', lag: 2 })]);
  ops.cl.show([view('c', { active: true })]);
  return { ...ops, lines: async () => (await ops.metrics.render()).split('\n') };
}

test("Vixy's metrics are all there before any traffic, with its types and labels", async () => {
  const lines = await setUp().lines();
  for (const [type, sample] of [
    ['counter', 'el_requests_total{node="a",tier="primary"} 0'],
    ['histogram', 'el_request_duration_seconds_count{node="b",tier="backup"} 0'],
    ['gauge', 'el_node_block_number{node="a",tier="primary"} 100'],
    ['gauge', 'el_node_lag_blocks{node="b",tier="backup"} 2'],
    ['gauge', 'el_node_healthy{node="a",tier="primary"} 1'],
    ['counter', 'cl_requests_total{node="c"} 0'],
    ['histogram', 'cl_request_duration_seconds_count{node="c"} 0'],
    ['gauge', 'cl_node_slot{node="c"} 100'],
    ['gauge', 'cl_node_lag_slots{node="c"} 0'],
    ['gauge', 'cl_node_healthy{node="c"} 1'],
    ['gauge', 'ws_upstream_node{node="a"} 0'],
    ['gauge', 'el_failover_active 0'],
    ['counter', 'el_failovers_total 0'],
    ['gauge', 'el_chain_head 100'],
    ['gauge', 'el_healthy_nodes 2'],
    ['gauge', 'cl_chain_head 100'],
    ['gauge', 'cl_healthy_nodes 1'],
    ['gauge', 'ws_connections_active 0'],
    ['counter', 'ws_connections_total 0'],
    ['counter', 'ws_reconnections_total 0'],
    ['gauge', 'ws_subscriptions_active 0'],
    ['counter', 'ws_subscriptions_total 0'],
    ['counter', 'ws_messages_total{direction="upstream"} 0'],
    ['counter', 'ws_messages_total{direction="downstream"} 0'],
    ['counter', 'ws_reconnection_attempts_total{status="success"} 0'],
    ['counter', 'ws_reconnection_attempts_total{status="failed"} 0'],
  ]) {
    expect(lines).toContain(`vixy_${sample}`);
    expect(lines).toContain(`# TYPE vixy_${sample.replace(/(_count)?[{ ].*/, '')} ${type}`);
  }
});

test('each count lands in a series that stood at 0, and in no other', async () => {
  const { counters, routes, el, lines } = setUp();
  const ours = async () => (await lines()).filter((line) => /^vixy_(?!event_loop)/.test(line));
  const before = await ours();
  counters.error('cl', 'deadline');
  counters.refused('limit');
  counters.retry('el');
  counters.rescue('cl');
  counters.backfilled('el', 7);
  counters.brokenStream('el', 'chain_reset');
  counters.slowClient('cl');
  for (const change of [1, 1, -1] as const) {
    counters.clientSocket(change);
    counters.subscription(change);
    counters.filter(change);
    counters.eventStream(change);
  }
  counters.socketMessage('downstream');
  for (const status of ['failed', 'failed', 'success'] as const) counters.reconnection(status);
  counters.nodeSocket('b');
  el.emit({ kind: 'switch', from: 'a', to: 'b', cause: 'drain', message: '' });
  el.emit({ kind: 'health', node: 'a', healthy: false, cause: 'lag', message: '' });
  routes.reloaded({ ok: true, message: '', needsRestart: ['server.listen'] });

  const changed = (await ours()).filter((line) => !before.includes(line));
  expect(changed.map((line) => line.slice('vixy_'.length)).sort()).toEqual([
    'backfilled_blocks_total{layer="el"} 7',
    'broken_streams_total{layer="el",cause="chain_reset"} 1',
    'cl_event_streams_active 1',
    'config_keys_needing_restart 1',
    'config_reloads_total{status="success"} 1',
    'el_filters_active 1',
    'errors_total{layer="cl",kind="deadline"} 1',
    'node_health_changes_total{layer="el",node="a",tier="primary"} 1',
    'refused_requests_total{reason="limit"} 1',
    'rescues_total{layer="cl"} 1',
    'retries_total{layer="el"} 1',
    'slow_clients_dropped_total{layer="cl"} 1',
    'switches_total{layer="el",cause="drain"} 1',
    'ws_connections_active 1',
    'ws_connections_total 2',
    'ws_messages_total{direction="downstream"} 1',
    'ws_reconnection_attempts_total{status="failed"} 2',
    'ws_reconnection_attempts_total{status="success"} 1',
    'ws_reconnections_total 1',
    'ws_subscriptions_active 1',
    'ws_subscriptions_total 2',
    'ws_upstream_node{node="b"} 1',
  ]);
  for (const line of changed) expect(before).toContain(line.replace(/\d+$/, '0'));
});

test('durations fall into cumulative buckets that include their bound', async () => {
  const { counters, lines } = setUp();
  for (const ms of [0, 5, 6, 59_989])
    counters.attempt('cl', { node: { name: 'c' }, origin: 'client', outcome: 'ok', ms: ms });
  expect(await lines()).toEqual(
    expect.arrayContaining([
      'vixy_cl_requests_total{node="c"} 4',
      'vixy_cl_request_duration_seconds_bucket{node="c",le="0.001"} 1',
      'vixy_cl_request_duration_seconds_bucket{node="c",le="0.005"} 2',
      'vixy_cl_request_duration_seconds_bucket{node="c",le="30"} 3',
      'vixy_cl_request_duration_seconds_bucket{node="c",le="+Inf"} 4',
      'vixy_cl_request_duration_seconds_sum{node="c"} 60',
    ]),
  );
});

test("a removed node's series go, and a late attempt does not bring them back", async () => {
  const { counters, el, lines } = setUp();
  counters.attempt('el', { node: { name: 'a' }, origin: 'client', outcome: 'ok', ms: 1 });
  counters.attempt('el', { node: { name: 'b' }, origin: 'client', outcome: 'ok', ms: 1 });
  counters.nodeSocket('a');
  el.show([view('b', { active: true }), view('new')]);
  counters.attempt('el', { node: { name: 'a' }, origin: 'client', outcome: 'ok', ms: 1 });
  expect((await lines()).filter((line) => line.includes('node="a"'))).toEqual([]);

  el.show([view('a'), view('b', { active: true })]);
  expect(await lines()).toContain('vixy_el_requests_total{node="a",tier="primary"} 0');
  expect(await lines()).toContain('vixy_el_requests_total{node="b",tier="primary"} 1');
});

test('a failover is counted once for each time that the primaries are left', async () => {
  const { el, lines } = setUp();
  const flagAndCount = async () =>
    (await lines()).filter((line) => line.startsWith('vixy_el_failover')).map((l) => l.at(-1));
  const backup = (name: string, changes = {}) => view(name, { tier: 'backup', ...changes });

  el.show([view('a', dead), backup('b', dead)], {}, 'waiting');
  expect(await flagAndCount()).toEqual(['0', '0']);
  el.show([view('a', dead), view('b', { active: true })]);
  expect(await flagAndCount()).toEqual(['0', '0']);
  el.show([view('a', dead), backup('b', { active: true }), backup('c')]);
  el.show([view('a', dead), backup('b', dead), backup('c')], {}, 'waiting');
  el.show([view('a', dead), backup('b', dead), backup('c', { active: true })]);
  el.show([view('a', dead), backup('b', dead), backup('c', dead)]);
  expect(await flagAndCount()).toEqual(['1', '1']);
  el.show([view('a', { active: true }), backup('b')]);
  expect(await flagAndCount()).toEqual(['0', '1']);
  el.show([view('a', { drained: true }), backup('b', { active: true })]);
  expect(await flagAndCount()).toEqual(['1', '2']);
});

test('a layer that is left out has no status for an alert to fire on', async () => {
  const { cl, lines } = setUp();
  cl.show([]);
  expect((await lines()).filter((line) => /^vixy_(layer_status|standby)/.test(line))).toEqual([
    'vixy_layer_status{layer="el",status="ok"} 1',
    'vixy_layer_status{layer="el",status="degraded"} 0',
    'vixy_layer_status{layer="el",status="down"} 0',
    'vixy_standby_nodes{layer="el"} 1',
  ]);
});

test('the head age grows between probes, and is never negative', async () => {
  const { clock, lines } = setUp();
  clock.elapsed = 12_500;
  expect(await lines()).toContain('vixy_head_age_seconds{layer="el"} 12.5');
  clock.wallStep = -60_000;
  expect(await lines()).toContain('vixy_head_age_seconds{layer="el"} 0');
});

test('quotes and backslashes in a name are escaped', async () => {
  const { cl, lines } = setUp();
  cl.show([view('a"} 1\\')]);
  expect(await lines()).toContain('vixy_cl_node_healthy{node="a\\"} 1\\\\"} 1');
});

test('every attempt is counted by its origin and outcome, in a series that stood at 0', async () => {
  const { counters, lines } = setUp();
  const attempts = async () => (await lines()).filter((line) => line.startsWith('vixy_attempts'));
  const before = await attempts();
  expect(before).toHaveLength(3 * ORIGINS.length * ATTEMPT_OUTCOMES.length);
  expect(before.filter((line) => !line.endsWith(' 0'))).toEqual([]);

  counters.attempt('el', { node: { name: 'b' }, origin: 'probe', outcome: 'timeout', ms: 1 });
  counters.attempt('cl', { node: { name: 'c' }, origin: 'replay', outcome: 'ok', ms: 1 });
  counters.attempt('cl', { node: { name: 'c' }, origin: 'replay', outcome: 'ok', ms: 1 });
  expect((await attempts()).filter((line) => !before.includes(line))).toEqual([
    'vixy_attempts_total{layer="el",node="b",origin="probe",outcome="timeout"} 1',
    'vixy_attempts_total{layer="cl",node="c",origin="replay",outcome="ok"} 2',
  ]);
});

test("a node's requests are the clients' attempts, except those that found it behind", async () => {
  for (const origin of ORIGINS) {
    const { counters, lines } = setUp();
    for (const outcome of ATTEMPT_OUTCOMES) {
      counters.attempt('cl', {
        node: { name: 'c' },
        origin,
        outcome,
        ms: outcome === 'node_behind' ? 1 : 1000,
      });
    }
    const count = origin === 'client' ? ATTEMPT_OUTCOMES.length - 1 : 0;
    expect(await lines()).toContain(`vixy_cl_requests_total{node="c"} ${count}`);
    expect(await lines()).toContain(`vixy_cl_request_duration_seconds_sum{node="c"} ${count}`);
  }
});

test.each([
  ['valkey', true],
  ['successor', false],
])('a %s that does not answer is shown as a store that is down: %s', async (kind, isShown) => {
  const { store, metrics } = createOps();
  vi.spyOn(store, 'sharing', 'get').mockReturnValue({ kind, reachable: false, resets: 0 });
  expect((await metrics.render()).includes('\nvixy_state_store_up 0')).toBe(isShown);
});

test('without a state file or a store, no series says that one is failing', async () => {
  const lines = await setUp().lines();
  expect(lines.filter((line) => line.startsWith('vixy_state_'))).toEqual([]);
});
