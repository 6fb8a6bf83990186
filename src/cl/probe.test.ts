import { expect, it } from 'vitest';
import { answerWith, dispatchHarness } from '../proxy/harness.fixture.js';
import { ClClient } from './client.js';
import { clProbe } from './probe.js';

const ROOT = `0x${'ab'.repeat(32)}`;
const http = (body: string, status = 200) => {
  return { status, headers: [], body: Buffer.from(body) };
};
const data = (value: unknown) => http(JSON.stringify({ data: value }));
const header = (slot: unknown) => data({ root: ROOT, header: { message: { slot } } });

/** Answers go by the last word of the path. */
function setUp(changes: Record<string, object> = {}) {
  const answers: Record<string, object> = {
    health: http(''),
    peer_count: data({ connected: '25' }),
    head: header('100'),
    syncing: data({ is_syncing: false, sync_distance: '40' }),
    genesis: data({ genesis_time: '1000', genesis_validators_root: '0xAB' }),
    spec: data({ SECONDS_PER_SLOT: '5' }),
    ...changes,
  };
  const asked: string[] = [];
  const t = dispatchHarness();
  answerWith(t.a, ({ path }) => {
    const word = path.split('/').at(-1) ?? '';
    asked.push(word);
    return answers[word];
  });
  const look = clProbe(new ClClient(t), t.a);
  const probe = (refresh = asked.length === 0) => look({ refresh, maxLag: 3 });
  return { answers, asked, probe };
}

it('learns the slot, root, time and chain', async () => {
  expect(await setUp().probe()).toEqual({
    kind: 'answered',
    head: { number: 100, hash: ROOT, time: 1_500_000 },
    chain: '0xab',
    syncGap: 0,
    problems: [],
    peers: 25,
  });
});

it.each<[string, Record<string, object>, object]>([
  ['206', { health: http('', 206) }, { problems: [{ kind: 'not_ready', status: 206 }] }],
  ['503', { health: http('', 503) }, { problems: [{ kind: 'not_ready', status: 503 }] }],
  ['optimism', { syncing: data({ is_optimistic: true }) }, { problems: [{ kind: 'optimistic' }] }],
  ['el_offline', { syncing: data({ el_offline: true }) }, { problems: [{ kind: 'el_offline' }] }],
  ['a distance', { syncing: data({ is_syncing: true, sync_distance: '58' }) }, { syncGap: 58 }],
  ['12 s slots by default', { spec: http('', 404) }, { head: { time: 2_200_000 } }],
  ['slots in ms', { spec: data({ SLOT_DURATION_MS: '500' }) }, { head: { time: 1_050_000 } }],
  ['no time beyond all dates', { head: header('9007199254740991') }, { head: { time: null } }],
  [
    'nothing from missing routes',
    { syncing: http('', 404), genesis: http('<p>'), spec: http('null') },
    { head: { time: null }, chain: null, syncGap: 0, problems: [] },
  ],
])('reports %s', async (_, changes, expected) => {
  expect(await setUp(changes).probe()).toMatchObject({ kind: 'answered', ...expected });
});

it.each([
  [http('<html>'), 'the answer is HTML, not JSON'],
  [http('{"message":"not yet"}', 503), 'HTTP 503 (not yet)'],
  [http('null'), 'not a slot: nothing'],
  [header('-1'), 'not a slot: "-1"'],
  [header('1e3'), 'not a slot: "1e3"'],
  [header('18446744073709551615'), 'not a slot: "18446744073709551615"'],
])('says what is wrong with a broken header (%#)', async (head, problem) => {
  const detail = `/eth/v1/beacon/headers/head failed: ${problem}`;
  expect(await setUp({ head }).probe()).toEqual({ kind: 'failed', detail });
});

it('asks an unreachable node nothing more', async () => {
  const { probe, asked } = setUp({ health: { reason: 'refused' } });
  expect(await probe()).toEqual({
    kind: 'failed',
    detail: '/eth/v1/node/health failed: refused',
    isGone: true,
  });
  expect(asked).toEqual(['health']);
});

it('asks for the sync state every time, and for the chain only after a restart', async () => {
  const { answers, asked, probe } = setUp();
  await probe();
  answers.syncing = data({ el_offline: true });
  answers.genesis = data({ genesis_validators_root: '0xcd' });
  expect(await probe()).toMatchObject({ chain: '0xab', problems: [{ kind: 'el_offline' }] });
  expect(asked.slice(6)).toEqual(['health', 'head', 'syncing']);
  expect(await probe(true)).toMatchObject({ chain: '0xcd' });
});
