import { expect, it } from 'vitest';
import { RequestContext } from './context.js';
import { dispatchHarness } from './harness.fixture.js';

const request = { method: 'POST', path: '', headers: [], body: null };
const firstGood = ({ responses }) => {
  const response = responses.find(({ isGood }) => isGood);
  return response ? { response } : { waitMs: Infinity };
};

function send(t, policy = {}) {
  const context = new RequestContext(t, 'el', 'client');
  const seen = [];
  const whole = {
    strategy: 'broadcast',
    idempotent: true,
    goesOn: true,
    choose: firstGood,
    ...policy,
  };
  void t.dispatcher
    .dispatch(context, request, whole)
    .then(({ response, error }) =>
      seen.push(response ? `${response.node.name} ${response.status}` : error.message),
    );
  return { context, seen };
}

it('gives the first good response, and lets the other nodes finish after the client has left', async () => {
  const t = dispatchHarness();
  const { context, seen } = send(t);
  t.a.last.answer('', 500);
  t.c.last.answer('');
  await t.clock.pass(0);
  context.finish();
  await t.clock.pass(0);
  expect([seen, t.b.last.aborted, t.pool.record.mock.calls]).toEqual([['c 200'], false, []]);
  t.b.last.answer('');
  t.d.last.fail();
  await t.clock.pass(0);
  expect(t.pool.record.mock.calls[0][0].map(({ outcome }) => outcome)).toEqual([
    'node_error',
    'ok',
    'ok',
    'connection_failed',
  ]);
});

it('cancels the other nodes when the request need not go on', async () => {
  const t = dispatchHarness();
  send(t, { goesOn: false });
  t.a.last.answer('');
  await t.clock.pass(0);
  expect(t.outcomes()).toEqual(['a ok', 'b cancelled', 'c cancelled', 'd cancelled']);
});

it('waits for a better response as long as the policy asks', async () => {
  const t = dispatchHarness();
  const choose = ({ responses, elapsedMs }) =>
    elapsedMs < 500 ? { waitMs: 500 - elapsedMs } : { response: responses[0] };
  const { seen } = send(t, { choose });
  t.b.last.answer('', 202);
  await t.clock.pass(499);
  expect(seen).toEqual([]);
  await t.clock.pass(1);
  expect(seen).toEqual(['b 202']);
});

it('waits for a switch to end, and names each failure when no node answers', async () => {
  const t = dispatchHarness();
  t.pool.setRoute({ state: 'waiting' });
  const { seen } = send(t);
  t.a.auto = t.b.auto = (exchange) => exchange.fail();
  await t.clock.pass(300);
  t.pool.setRoute([t.a, t.b]);
  await t.clock.pass(20);
  expect(seen).toEqual(['every attempt failed (a: reset; b: reset); the request may have run']);
});
