import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { RequestContext } from './context.js';
import { dispatchHarness } from './harness.fixture.js';

const request = { method: 'POST', path: '', headers: [], body: null };
const MIB = Buffer.alloc(1024 * 1024);

/** Dispatches a request, and records all that its client would see. */
function send(t, { origin = 'client', ...policy } = {}, streams = false) {
  const seen = [];
  const client = { seen, full: false, context: new RequestContext(t, 'el', origin) };
  const stream = ({ node }, resume) => {
    seen.push(`stream from ${node.name}`);
    client.resume = resume;
    return {
      write: () => !client.full,
      end: () => seen.push('end'),
      abort: () => seen.push('abort'),
    };
  };
  const whole = { strategy: 'failover', idempotent: true, ...policy };
  client.done = t.dispatcher
    .dispatch(client.context, request, whole, streams ? { stream } : undefined)
    .then(({ response, piped, error }) => {
      client.response = response;
      if (piped || client.context.isCancelled) return;
      if (error) seen.push(`${error.status} ${error.message}`);
      else
        seen.push(
          `${response.node.name} ${response.status} ${response.body.toString('utf8', 0, 60)}`,
        );
    });
  return client;
}

describe('retry', () => {
  it.each([401, 402, 403, 408, 429, 500, 502, 501, 503, 504, 522])(
    'goes to the next node on %i',
    async (status) => {
      const t = dispatchHarness();
      const { seen } = send(t);
      t.a.last.answer('no', status);
      await t.clock.pass(0);
      t.b.last.answer('yes');
      await t.clock.pass(0);
      expect(seen).toEqual(['b 200 yes']);
      expect(t.pool.record).toHaveBeenCalledWith([
        expect.objectContaining({ node: t.a, reason: `HTTP ${status}` }),
        expect.objectContaining({ node: t.b, outcome: 'ok' }),
      ]);
    },
  );

  it.each([204, 302, 400, 404, 413])('takes %i for the answer', async (status) => {
    const t = dispatchHarness();
    const { seen } = send(t);
    t.a.last.answer('so', status);
    await t.clock.pass(0);
    expect(seen).toEqual([`a ${status} so`]);
  });

  it('gives the first real answer once the retries are used up, and blames no node', async () => {
    const t = dispatchHarness();
    const { seen } = send(t);
    t.a.last.fail();
    await t.clock.pass(0);
    t.b.last.answer('slow down', 429);
    await t.clock.pass(0);
    t.c.last.answer('broken', 500);
    await t.clock.pass(0);
    expect(seen).toEqual(['b 429 slow down']);
    expect(t.d.got).toEqual([]);
    expect(t.outcomes()).toEqual(['a connection_failed', 'b rate_limited', 'c node_error']);
  });

  it('asks every healthy node for data that is lacking, whatever max_retries is', async () => {
    const t = dispatchHarness('[global]\nmax_retries = 0');
    const classify = ({ node }) =>
      node === t.d ? { kind: 'accept' } : { kind: 'missing_data', reason: '' };
    const { seen } = send(t, { classify });
    for (const node of [t.a, t.b, t.c, t.d]) {
      node.last.answer(node.name);
      await t.clock.pass(0);
    }
    expect(seen).toEqual(['d 200 d']);
    expect(t.outcomes()).toEqual(['a missing_data', 'b missing_data', 'c missing_data', 'd ok']);
  });

  it('tries a closed kept-alive connection again on a new one', async () => {
    const t = dispatchHarness('[global]\nmax_retries = 0');
    const { seen } = send(t);
    t.a.last.fail({ stale: true });
    await t.clock.pass(0);
    expect(t.a.last.kind).toBe('fresh');
    expect(t.pool.connectionLost).not.toHaveBeenCalled();
    t.a.last.answer('yes');
    await t.clock.pass(0);
    expect(seen).toEqual(['a 200 yes']);
  });

  it('repeats an unsafe request only while it was never sent', async () => {
    const t = dispatchHarness();
    const { seen } = send(t, { idempotent: false });
    t.a.last.fail({ sent: false, reason: 'connection refused' });
    await t.clock.pass(0);
    t.b.last.fail();
    await t.clock.pass(0);
    expect(seen).toEqual([expect.stringMatching(/^502 .*not safe to send again.*b: reset/)]);
    expect(t.c.got).toEqual([]);
  });

  it("holds the proxy's own shortage against no node", async () => {
    const t = dispatchHarness();
    send(t);
    t.a.last.fail({ fault: 'proxy', sent: false });
    await t.clock.pass(0);
    t.b.last.answer('yes');
    await t.clock.pass(0);
    expect(t.outcomes()).toEqual(['a local_error', 'b ok']);
    expect(t.pool.connectionLost).not.toHaveBeenCalled();
  });

  it.each([
    ['a reset', (exchange) => exchange.fail(), true],
    ['a gateway error', (exchange) => exchange.answer('', 504), true],
    ['a refused connection', (exchange) => exchange.fail({ sent: false }), false],
    ['a rate limit', (exchange) => exchange.answer('', 429), false],
  ])('tells `classify` whether %s may have run the request', async (_name, fail, repeated) => {
    const t = dispatchHarness();
    let facts;
    send(t, { classify: (_answer, given) => ((facts = given), { kind: 'accept' }) });
    fail(t.a.last);
    await t.clock.pass(0);
    t.b.last.answer('');
    await t.clock.pass(0);
    expect(facts.repeated).toBe(repeated);
  });
});

it.each([
  ['throws', () => JSON.parse('{')],
  ['rejects', async () => JSON.parse('{')],
])('delivers the answer, and logs the bug, when `classify` %s', async (_name, classify) => {
  const t = dispatchHarness();
  const { seen } = send(t, { classify });
  t.a.last.answer('so');
  await t.clock.pass(0);
  await t.clock.pass(0);
  expect(seen).toEqual(['a 200 so']);
  expect(t.log.error).toHaveBeenCalledOnce();
});

describe('rescue', () => {
  it('probes a silent node, then takes the first answer from either', async () => {
    const t = dispatchHarness();
    const { seen } = send(t);
    await t.clock.pass(600);
    expect(t.pool.probeSoon).toHaveBeenCalledWith(t.a);
    await t.clock.pass(900);
    expect(t.b.got).toEqual([]);
    await t.clock.pass(100);
    t.b.last.answer('yes');
    await t.clock.pass(0);
    expect(seen).toEqual(['b 200 yes']);
    expect(t.a.last.aborted).toBe(true);
  });

  it('sends new requests past a frozen node until it answers', async () => {
    const t = dispatchHarness();
    send(t);
    await t.clock.pass(1600);
    send(t, { idempotent: false });
    expect([t.a.got.length, t.b.got.length]).toEqual([1, 2]);
    t.a.upstream.heard++;
    send(t);
    expect(t.a.got).toHaveLength(2);
  });

  it('never sends a slow call twice while its node answers probes', async () => {
    const t = dispatchHarness();
    t.pool.probeSoon.mockImplementation((node) => node.upstream.heard++);
    send(t);
    await t.clock.pass(20_000);
    expect(t.b.got).toEqual([]);
  });

  it('leaves a sent unsafe request to its deadline, and moves one that still waits to be sent', async () => {
    const t = dispatchHarness('[global]\nproxy_timeout_ms = 5050');
    const sent = send(t, { idempotent: false });
    send(t, { idempotent: false });
    t.a.last.sent = false;
    await t.clock.pass(5049);
    expect([t.a.last.aborted, t.b.got.length, sent.seen]).toEqual([true, 1, []]);
    await t.clock.pass(1);
    expect(sent.seen).toEqual([expect.stringMatching(/^504 /)]);
  });

  it.each([
    ['the active node', 'b', 'a'],
    ['a standby', 'a', 'b'],
  ])('gives the answer in hand when only %s is left, and frozen', async (_name, live, frozen) => {
    const t = dispatchHarness();
    t.pool.setRoute([t.a, t.b]);
    t[live].auto = (exchange) => exchange.answer('not here', 404);
    const { seen } = send(t, { classify: () => ({ kind: 'missing_data', reason: '' }) });
    await t.clock.pass(1800);
    expect(seen).toEqual([`${live} 404 not here`]);
    expect(t[frozen].last.aborted).toBe(true);
  });

  it('keeps the answer in hand back while a switch hides the nodes that are left', async () => {
    const t = dispatchHarness();
    t.a.auto = (exchange) => exchange.answer('busy', 429);
    t.c.auto = (exchange) => exchange.answer('fine');
    const { seen } = send(t);
    await t.clock.pass(1000);
    t.pool.setRoute({ state: 'waiting' });
    await t.clock.pass(1000);
    t.pool.setRoute([t.b, t.c]);
    await t.clock.pass(200);
    expect(seen).toEqual(['c 200 fine']);
  });

  it.each([true, false])(
    'leaves a node that answers probes but takes no new connection (idempotent: %s)',
    async (idempotent) => {
      const t = dispatchHarness();
      t.pool.probeSoon.mockImplementation((node) => node.upstream.heard++);
      const { seen } = send(t, { idempotent });
      Object.assign(t.a.last, { sent: false, connecting: true });
      await t.clock.pass(1400);
      expect(t.b.got).toEqual([]);
      await t.clock.pass(200);
      t.b.last.answer('yes');
      await t.clock.pass(0);
      expect([seen, t.a.last.aborted]).toEqual([['b 200 yes'], true]);
      expect(t.outcomes()).toContain('a connection_failed');
    },
  );

  it('goes on to a third node when the rescue fails', async () => {
    const t = dispatchHarness();
    const { seen } = send(t);
    await t.clock.pass(1600);
    t.b.last.fail();
    await t.clock.pass(0);
    await t.clock.pass(100);
    t.c.last.answer('yes');
    await t.clock.pass(0);
    expect(seen).toEqual(['c 200 yes']);
  });
});

describe('a large response', () => {
  it('is retried while it is held back', async () => {
    const t = dispatchHarness();
    const { seen } = send(t, {}, true);
    t.a.last.head(200);
    await t.clock.pass(0);
    t.a.last.data(MIB);
    await t.clock.pass(0);
    t.a.last.fail();
    await t.clock.pass(0);
    t.b.last.answer('yes');
    await t.clock.pass(0);
    expect(seen).toEqual(['b 200 yes']);
  });

  it('follows its reader, outlives the deadline, and is aborted if it breaks', async () => {
    const t = dispatchHarness();
    const client = send(t, {}, true);
    client.full = true;
    t.a.last.head(200);
    await t.clock.pass(0);
    t.a.last.data(MIB);
    await t.clock.pass(0);
    t.a.last.data('more');
    await t.clock.pass(0);
    await t.clock.pass(60_000);
    expect(t.a.last.paused).toBe(true);
    client.resume();
    expect(t.a.last.paused).toBe(false);
    t.a.last.fail();
    await t.clock.pass(0);
    expect(client.seen).toEqual(['stream from a', 'abort']);
    expect(t.b.got).toEqual([]);
  });

  it('is aborted when its node freezes', async () => {
    const t = dispatchHarness();
    const { seen } = send(t, {}, true);
    t.a.last.head(200, ['content-type', 'text/event-stream']);
    await t.clock.pass(0);
    await t.clock.pass(11_000);
    expect(seen).toEqual(['stream from a', 'abort']);
  });

  it.each([
    ['its policy asks', '', 3],
    ['max_reply_size allows', '[limits]\nmax_reply_size = 2500000', 2],
    ['there is room', '[limits]\nmax_client_queue_size = 9000\nmax_total_queue_size = 7000000', 2],
  ])('is held back for as long as %s, and then streamed', async (_name, toml, held) => {
    const t = dispatchHarness(toml);
    // The second shows that the first has given its room back.
    for (let round = 0; round < 2; round++) {
      const { seen } = send(t, { holdBackBytes: 3 * MIB.length }, true);
      t.a.last.head(200);
      await t.clock.pass(0);
      for (let i = 0; i < held; i++) {
        t.a.last.data(MIB);
        await t.clock.pass(0);
      }
      expect(seen).toEqual([]);
      t.a.last.data(MIB);
      await t.clock.pass(0);
      expect(seen).toEqual(['stream from a']);
    }
  });

  it('is refused past max_reply_size where it has to be held whole', async () => {
    const t = dispatchHarness('[limits]\nmax_reply_size = 2000000');
    const { seen } = send(t);
    t.a.last.head(200);
    await t.clock.pass(0);
    t.a.last.data(MIB);
    await t.clock.pass(0);
    t.a.last.data(MIB);
    await t.clock.pass(0);
    expect(seen).toEqual([expect.stringMatching(/^502 .*max_reply_size/)]);
  });
});

it("names max_reply_size in place of an earlier node's gateway error", async () => {
  const t = dispatchHarness('[limits]\nmax_reply_size = 2000000');
  const { seen } = send(t);
  t.a.last.answer('bad gateway', 502);
  await t.clock.pass(0);
  t.b.last.answer(Buffer.concat([MIB, MIB]));
  await t.clock.pass(0);
  expect(seen).toEqual([expect.stringMatching(/^502 .*max_reply_size/)]);
});

describe('waiting', () => {
  it('lasts until the route is known', async () => {
    const t = dispatchHarness();
    t.pool.setRoute({ state: 'waiting' });
    const { seen } = send(t);
    await t.clock.pass(1000);
    t.pool.setRoute({ state: 'down', reason: 'all are unreachable' });
    await t.clock.pass(0);
    expect(seen).toEqual(['503 all are unreachable; the request has not run']);
  });

  it("is limited for clients, and not for the proxy's own calls", async () => {
    const t = dispatchHarness('[limits]\nmax_waiting_requests = 1');
    send(t);
    const [shed, own] = [send(t), send(t, { origin: 'feed' })];
    await t.clock.pass(0);
    expect(shed.seen).toEqual([expect.stringMatching(/^503 .*max_waiting_requests/)]);
    expect(own.seen).toEqual([]);
  });

  it('ends with a hang-up, and leaves no timer', async () => {
    const t = dispatchHarness();
    const { context, seen } = send(t);
    context.finish();
    await t.clock.pass(200);
    expect([t.a.last.aborted, seen, t.clock.timers]).toEqual([true, [], 0]);
  });
});

it('keeps a key that a node quotes from the client, compressed or not', async () => {
  const t = dispatchHarness('', ['the-secret-key']);
  const client = send(t);
  const headers = ['content-encoding', 'gzip', 'location', '/v3/the-secret-key'];
  t.a.last.answer(gzipSync('{"error":"bad key the-secret-key"}'), 200, headers);
  await client.done;
  expect(client.seen).toEqual(['a 200 {"error":"bad key [redacted]"}']);
  expect(client.response.headers).toEqual(['location', '/v3/[redacted]']);
});

describe('every attempt gives one result', () => {
  it('when its time is up', async () => {
    const t = dispatchHarness('[global]\nproxy_timeout_ms = 1000');
    const { context } = send(t);
    await t.clock.pass(1000);
    expect(context.attempts).toMatchObject([{ outcome: 'timeout', origin: 'client', ms: 1000 }]);
    expect(t.outcomes()).toEqual(['a timeout']);
  });

  it('when its client hangs up', async () => {
    const t = dispatchHarness();
    send(t).context.finish();
    await t.clock.pass(0);
    expect(t.outcomes()).toEqual(['a cancelled']);
  });

  it('when another node is faster', async () => {
    const t = dispatchHarness();
    send(t);
    await t.clock.pass(1600);
    t.b.last.answer('yes');
    await t.clock.pass(0);
    expect(t.outcomes()).toEqual(['a overtaken', 'b ok']);
  });
});

it('wants no connection for a request that is about to expire', async () => {
  const t = dispatchHarness('[global]\nproxy_timeout_ms = 1000');
  send(t);
  await t.clock.pass(800);
  expect(t.a.last.isTooLate()).toBe(false);
  await t.clock.pass(150);
  expect(t.a.last.isTooLate()).toBe(true);
});

it('asks only the named node under `only`, even during a switch', async () => {
  const t = dispatchHarness();
  t.pool.setRoute({ state: 'waiting' });
  const { seen } = send(t, { strategy: 'only', first: t.c });
  t.c.last.fail();
  await t.clock.pass(0);
  expect(seen).toEqual(['502 every attempt failed (c: reset); the request may have run']);
});

it('answers 503 to what is in flight at the shutdown deadline', async () => {
  const t = dispatchHarness();
  const { seen } = send(t);
  t.dispatcher.close();
  await t.clock.pass(0);
  expect([seen, t.a.last.aborted]).toEqual([
    ['503 the proxy is shutting down; the request may have run'],
    true,
  ]);
});
