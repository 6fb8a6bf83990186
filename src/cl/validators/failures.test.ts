import { expect, it } from 'vitest';
import { failedOn } from './failures.js';
import { startStaking } from './staking.fixture.js';

const PRODUCE = '/eth/v3/validator/blocks/124';
const PUBLISH = '/eth/v2/beacon/blocks';
const VOTE = '/eth/v1/validator/attestation_data?slot=124&committee_index=0';
const AGGREGATE = '/eth/v2/validator/aggregate_attestation?slot=124';

const error = (status, message = 'it broke') => ({
  status,
  headers: { 'content-type': 'application/json' },
  body: JSON.stringify({ code: status, message }),
});

async function failuresOf(t) {
  const lines = (await t.app.metrics.render()).match(/(?<=^vixy_duty_failures_total).*/gm);
  return lines.filter((line) => !line.endsWith(' 0'));
}

async function failuresAfter(path, answers) {
  const t = await startStaking({ names: ['a', 'b'] });
  for (const [i, node] of [t.a, t.b].entries()) node.on(path, answers[i] ?? answers[0]);
  await t.ask(path, path === PUBLISH ? { message: { slot: '124' } } : undefined);
  return failuresOf(t);
}

it.each([
  [PRODUCE, error(500), 'duty="block",step="served"'],
  [PUBLISH, error(400), 'duty="block",step="published"'],
  [PUBLISH, error(400, 'duplicate block is slashable'), 'duty="block",step="published"'],
  [VOTE, error(503), 'duty="attestation",step="served"'],
])('counts %s once when every node fails it', async (path, answer, labels) => {
  const failures = await failuresAfter(path, [answer]);
  expect(failures).toEqual([expect.stringMatching(`^{node="[ab]",${labels}} 1$`)]);
});

it.each([
  ['another node makes good', PRODUCE, [error(500), { status: 200, body: '{"data":{}}' }]],
  ['the nodes have the block already', PUBLISH, [error(400, 'BLOCK_ERROR_ALREADY_KNOWN')]],
  ['the nodes want another encoding', PUBLISH, [error(415)]],
  ['there is nothing to aggregate', AGGREGATE, [error(404)]],
])('counts nothing when %s', async (_, path, answers) => {
  expect(await failuresAfter(path, answers)).toEqual([]);
});

it('counts a duty that no node was left for, without a node', async () => {
  const t = await startStaking({ names: ['a'] });
  t.a.upstream.kill();
  await t.clock.pass(10_000);
  expect((await t.ask(PRODUCE)).status).toBe(503);
  expect(await failuresOf(t)).toEqual(['{node="",duty="block",step="served"} 1']);
});

it('counts a hang-up only when the answer was overdue', () => {
  const hungUp = { ok: false, error: { kind: 'cancelled' } };
  const attempts = [{ node: { name: 'a' } }];
  expect(failedOn('block', { attempts, result: 'failed' }, hungUp)).toBe('a');
  expect(failedOn('block', { attempts, result: 'abandoned' }, hungUp)).toBeNull();
});
