import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { loopParts } from './harness.fixture.js';

const request = { method: 'POST', path: '', headers: [], body: null };
const MIB = Buffer.alloc(1024 * 1024);

/** Starts a job, and records all that its client would see. */
function send({ forwarder }, job = {}, streams = false) {
  const seen = [];
  const client = { seen, full: false };
  const stream = ({ node }, resume) => {
    seen.push(`stream from ${node.name}`);
    client.resume = resume;
    return {
      write: () => !client.full,
      end: () => seen.push('end'),
      abort: () => seen.push('abort'),
    };
  };
  client.flight = forwarder.forward(
    { request, repeatable: true, ...job },
    {
      answer: (answer) => {
        client.answer = answer;
        seen.push(`${answer.node.name} ${answer.status} ${answer.body.toString('utf8', 0, 60)}`);
      },
      fail: ({ status, message }) => seen.push(`${status} ${message}`),
      ...(streams && { stream }),
    },
  );
  return client;
}

describe('retry', () => {
  it.each([401, 402, 403, 408, 429, 500, 502, 503, 504])(
    'goes to the next node on %i',
    (status) => {
      const t = loopParts();
      const { seen } = send(t);
      t.a.last.answer('no', status);
      t.b.last.answer('yes');
      expect(seen).toEqual(['b 200 yes']);
      expect(t.pool.passedOver).toHaveBeenCalledWith(t.a, `HTTP ${status}`);
    },
  );

  it.each([204, 302, 400, 404, 413, 501])('takes %i for the answer', (status) => {
    const t = loopParts();
    const { seen } = send(t);
    t.a.last.answer('so', status);
    expect(seen).toEqual([`a ${status} so`]);
  });

  it('gives the first real answer once the retries are used up, and blames no node', () => {
    const t = loopParts();
    const { seen } = send(t);
    t.a.last.fail();
    t.b.last.answer('slow down', 429);
    t.c.last.answer('broken', 500);
    expect(seen).toEqual(['b 429 slow down']);
    expect(t.d.got).toEqual([]);
    expect(t.pool.passedOver).not.toHaveBeenCalled();
  });

  it('asks every healthy node for data that is lacking, whatever max_retries is', () => {
    const t = loopParts('[global]\nmax_retries = 0');
    const judge = ({ node }) =>
      node === t.d ? { kind: 'deliver' } : { kind: 'lacks', reason: '' };
    const { seen } = send(t, { judge });
    for (const node of [t.a, t.b, t.c, t.d]) node.last.answer(node.name);
    expect(seen).toEqual(['d 200 d']);
    expect(t.pool.passedOver).not.toHaveBeenCalled();
  });

  it('tries a closed kept-alive connection again on a new one', () => {
    const t = loopParts('[global]\nmax_retries = 0');
    const { seen } = send(t);
    t.a.last.fail({ stale: true });
    expect(t.a.last.lane).toBe('fresh');
    t.a.last.answer('yes');
    expect(seen).toEqual(['a 200 yes']);
  });

  it('repeats an unsafe request only while it was never sent', () => {
    const t = loopParts();
    const { seen } = send(t, { repeatable: false });
    t.a.last.fail({ sent: false, reason: 'connection refused' });
    t.b.last.fail();
    expect(seen).toEqual([expect.stringMatching(/^502 .*not safe to send again.*b: reset/)]);
    expect(t.c.got).toEqual([]);
  });

  it("holds the proxy's own shortage against no node", () => {
    const t = loopParts();
    send(t);
    t.a.last.fail({ fault: 'proxy', sent: false });
    t.b.last.answer('yes');
    expect(t.pool.passedOver).not.toHaveBeenCalled();
    expect(t.pool.connectionLost).not.toHaveBeenCalled();
  });

  it.each([
    ['a reset', (exchange) => exchange.fail(), true],
    ['a gateway error', (exchange) => exchange.answer('', 504), true],
    ['a refused connection', (exchange) => exchange.fail({ sent: false }), false],
    ['a rate limit', (exchange) => exchange.answer('', 429), false],
  ])('tells the judge whether %s may have run the request', (_name, fail, repeated) => {
    const t = loopParts();
    let facts;
    send(t, { judge: (_answer, given) => ((facts = given), { kind: 'deliver' }) });
    fail(t.a.last);
    t.b.last.answer('');
    expect(facts.repeated).toBe(repeated);
  });
});

it.each([
  ['throws', () => JSON.parse('{')],
  ['rejects', async () => JSON.parse('{')],
])('delivers the answer, and logs the bug, when a judge %s', async (_name, judge) => {
  const t = loopParts();
  const { seen } = send(t, { judge });
  t.a.last.answer('so');
  await t.clock.pass(0);
  expect(seen).toEqual(['a 200 so']);
  expect(t.log.error).toHaveBeenCalledOnce();
});

describe('rescue', () => {
  it('probes a silent node, then takes the first answer from either', async () => {
    const t = loopParts();
    const { seen } = send(t);
    await t.clock.pass(600);
    expect(t.pool.probeSoon).toHaveBeenCalledWith(t.a);
    await t.clock.pass(900);
    expect(t.b.got).toEqual([]);
    await t.clock.pass(100);
    t.b.last.answer('yes');
    expect(seen).toEqual(['b 200 yes']);
    expect(t.a.last.aborted).toBe(true);
  });

  it('sends new requests past a suspect node until it answers', async () => {
    const t = loopParts();
    send(t);
    await t.clock.pass(1600);
    send(t, { repeatable: false });
    expect([t.a.got.length, t.b.got.length]).toEqual([1, 2]);
    t.a.upstream.heard++;
    send(t);
    expect(t.a.got).toHaveLength(2);
  });

  it('never sends a slow call twice while its node answers probes', async () => {
    const t = loopParts();
    t.pool.probeSoon.mockImplementation((node) => node.upstream.heard++);
    send(t);
    await t.clock.pass(20_000);
    expect(t.b.got).toEqual([]);
  });

  it('leaves a sent unsafe request to its deadline, and moves one that still waits to be sent', async () => {
    const t = loopParts('[global]\nproxy_timeout_ms = 5050');
    const sent = send(t, { repeatable: false });
    send(t, { repeatable: false });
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
    const t = loopParts();
    t.pool.setRoute([t.a, t.b]);
    t[live].auto = (exchange) => exchange.answer('not here', 404);
    const { seen } = send(t, { judge: () => ({ kind: 'lacks', reason: '' }) });
    await t.clock.pass(1800);
    expect(seen).toEqual([`${live} 404 not here`]);
    expect(t[frozen].last.aborted).toBe(true);
  });

  it('keeps the answer in hand back while a switch hides the nodes that are left', async () => {
    const t = loopParts();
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
    'leaves a node that answers probes but takes no new connection (repeatable: %s)',
    async (repeatable) => {
      const t = loopParts();
      t.pool.probeSoon.mockImplementation((node) => node.upstream.heard++);
      const { seen } = send(t, { repeatable });
      Object.assign(t.a.last, { sent: false, connecting: true });
      await t.clock.pass(1400);
      expect(t.b.got).toEqual([]);
      await t.clock.pass(200);
      t.b.last.answer('yes');
      expect([seen, t.a.last.aborted]).toEqual([['b 200 yes'], true]);
      expect(t.pool.passedOver).toHaveBeenCalledWith(t.a, expect.stringMatching(/no connection/));
    },
  );

  it('goes on to a third node when the rescue fails', async () => {
    const t = loopParts();
    const { seen } = send(t);
    await t.clock.pass(1600);
    t.b.last.fail();
    await t.clock.pass(100);
    t.c.last.answer('yes');
    expect(seen).toEqual(['c 200 yes']);
  });
});

describe('a large response', () => {
  it('is retried while it is held back', () => {
    const t = loopParts();
    const { seen } = send(t, {}, true);
    t.a.last.head(200);
    t.a.last.data(MIB);
    t.a.last.fail();
    t.b.last.answer('yes');
    expect(seen).toEqual(['b 200 yes']);
  });

  it('follows its reader, outlives the deadline, and is aborted if it breaks', async () => {
    const t = loopParts();
    const client = send(t, {}, true);
    client.full = true;
    t.a.last.head(200);
    t.a.last.data(MIB);
    t.a.last.data('more');
    await t.clock.pass(60_000);
    expect(t.a.last.paused).toBe(true);
    client.resume();
    expect(t.a.last.paused).toBe(false);
    t.a.last.fail();
    expect(client.seen).toEqual(['stream from a', 'abort']);
    expect(t.b.got).toEqual([]);
  });

  it('is aborted when its node freezes', async () => {
    const t = loopParts();
    const { seen } = send(t, {}, true);
    t.a.last.head(200, ['content-type', 'text/event-stream']);
    await t.clock.pass(11_000);
    expect(seen).toEqual(['stream from a', 'abort']);
  });

  it.each([
    ['its job asks', '', 3],
    ['max_reply_size allows', '[limits]\nmax_reply_size = 2500000', 2],
    ['there is room', '[limits]\nmax_client_queue_size = 9000\nmax_total_queue_size = 7000000', 2],
  ])('is held back for as long as %s, and then streamed', (_name, toml, held) => {
    const t = loopParts(toml);
    // The second shows that the first has given its room back.
    for (let round = 0; round < 2; round++) {
      const { seen } = send(t, { holdBackBytes: 3 * MIB.length }, true);
      t.a.last.head(200);
      for (let i = 0; i < held; i++) t.a.last.data(MIB);
      expect(seen).toEqual([]);
      t.a.last.data(MIB);
      expect(seen).toEqual(['stream from a']);
    }
  });

  it('is refused past max_reply_size where it has to be held whole', () => {
    const t = loopParts('[limits]\nmax_reply_size = 2000000');
    const { seen } = send(t);
    t.a.last.head(200);
    t.a.last.data(MIB);
    t.a.last.data(MIB);
    expect(seen).toEqual([expect.stringMatching(/^502 .*max_reply_size/)]);
  });
});

describe('waiting', () => {
  it('lasts until the route is known', async () => {
    const t = loopParts();
    t.pool.setRoute({ state: 'waiting' });
    const { seen } = send(t);
    await t.clock.pass(1000);
    t.pool.setRoute({ state: 'down', reason: 'all are unreachable' });
    await t.clock.pass(0);
    expect(seen).toEqual(['503 all are unreachable']);
  });

  it("is limited for clients, and not for the proxy's own calls", () => {
    const t = loopParts('[limits]\nmax_waiting_requests = 1');
    send(t);
    expect(send(t).seen).toEqual([expect.stringMatching(/^503 .*max_waiting_requests/)]);
    expect(send(t, { own: true }).seen).toEqual([]);
  });

  it('ends with a hang-up, and leaves no timer', async () => {
    const t = loopParts();
    const { flight, seen } = send(t);
    flight.cancel();
    await t.clock.pass(200);
    expect([t.a.last.aborted, seen, t.clock.timers]).toEqual([true, [], 0]);
  });
});

it('keeps a key that a node quotes from the client, compressed or not', () => {
  const t = loopParts('', ['the-secret-key']);
  const client = send(t);
  const headers = ['content-encoding', 'gzip', 'location', '/v3/the-secret-key'];
  t.a.last.answer(gzipSync('{"error":"bad key the-secret-key"}'), 200, headers);
  expect(client.seen).toEqual(['a 200 {"error":"bad key [redacted]"}']);
  expect(client.answer.headers).toEqual(['location', '/v3/[redacted]']);
});
