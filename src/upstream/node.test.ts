import dns from 'node:dns';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { expect, it, onTestFinished, vi } from 'vitest';
import { connectNode } from './node.js';

const until = (check) => vi.waitUntil(check, { timeout: 30_000, interval: 5 });

/** A node that leaves each request in `held` for the test to answer. */
async function setUp(maxConnections = 8) {
  const held = [];
  const server = createServer((_request, response) => held.push(response)).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const http = {
    origin: `http://127.0.0.1:${server.address().port}`,
    path: '/',
    query: '',
    headers: {},
  };
  const onDrop = vi.fn();
  const upstream = connectNode({ http, ws: null, maxConnections }, { onDrop });
  onTestFinished(async () => {
    server.close().closeAllConnections();
    await upstream.destroy();
  });
  function send(path, lane = 'traffic', isTooLate = () => false) {
    const { promise, resolve } = withResolvers();
    let body = '';
    const exchange = upstream.send({ method: 'GET', path, headers: [], body: null }, lane, {
      onHead: () => {},
      onData: (chunk) => (body += chunk),
      onEnd: () => resolve(body),
      onFailure: resolve,
      isTooLate,
    });
    return { exchange, outcome: promise };
  }
  const arrived = (path) => until(() => held.find(({ req }) => req.url === path));
  async function roundTrip(path, lane) {
    const { outcome } = send(path, lane);
    const response = await arrived(path);
    const { socket } = response;
    response.end();
    await outcome;
    return socket;
  }
  return { server, upstream, held, onDrop, send, arrived, roundTrip };
}

function withResolvers() {
  let resolve;
  return { promise: new Promise((settle) => (resolve = settle)), resolve };
}

it('reuses a connection, unless it is asked for a fresh one', async () => {
  const { roundTrip } = await setUp();
  const first = await roundTrip('/1');
  expect(await roundTrip('/2')).toBe(first);
  expect(await roundTrip('/3', 'fresh')).not.toBe(first);
});

it('calls a failure stale only on a connection that was used before', async () => {
  const { send, arrived, roundTrip } = await setUp();
  await roundTrip('/1');
  for (const stale of [true, false]) {
    const { outcome } = send(`/${stale}`);
    (await arrived(`/${stale}`)).destroy();
    expect(await outcome).toMatchObject({ sent: true, stale, fault: 'node' });
  }
});

it('does not tell of the end of a response that was aborted after its last byte', async () => {
  const { upstream, arrived, roundTrip } = await setUp();
  const onEnd = vi.fn();
  const request = { method: 'GET', path: '/1', headers: [], body: null };
  const onData = vi.fn(() => queueMicrotask(() => exchange.abort()));
  const exchange = upstream.send(request, 'traffic', { onHead() {}, onData, onEnd });
  const response = await arrived('/1');
  const { socket } = response;
  response.end('whole');
  await until(() => onData.mock.calls.length > 0);
  expect(await roundTrip('/2')).toBe(socket);
  expect(onEnd).not.toHaveBeenCalled();
});

it('knows that a refused request was never sent', async () => {
  const { server, send } = await setUp();
  await once(server.close(), 'close');
  expect(await send('/').outcome).toMatchObject({ sent: false, reason: 'connection refused' });
});

it('tells a request that waits for its connection from one that waits for its turn', async () => {
  const { send, arrived } = await setUp(1);
  const exchanges = [send('/1').exchange, send('/2').exchange];
  expect(exchanges.map(({ connecting }) => connecting)).toEqual([true, false]);
  await arrived('/1');
  expect(exchanges.map(({ connecting }) => connecting)).toEqual([false, false]);
});

it('queues traffic past the limit, never sends what is aborted there, and lets probes by', async () => {
  const { held, send, arrived, roundTrip } = await setUp(1);
  send('/1');
  const { exchange } = send('/aborted');
  send('/3');
  const first = await arrived('/1');
  await roundTrip('/probe', 'probe');
  expect(exchange.sent).toBe(false);
  exchange.abort();
  first.end();
  await arrived('/3');
  expect(held.map(({ req }) => req.url)).toEqual(['/1', '/probe', '/3']);
});

it("does not let a slow reader hold the others' connection", async () => {
  const { send, arrived } = await setUp(1);
  const { exchange } = send('/slow');
  const { outcome } = send('/next');
  await arrived('/slow');
  exchange.pause();
  (await arrived('/next')).end('served');
  expect(await outcome).toBe('served');
});

it.each([
  ['{"result":[1,"]}"]}', '{"result":[1,"]}"]}'],
  ['{"result":[1,"]}"', expect.objectContaining({ reason: 'response cut short' })],
])('checks that the unframed body %s is whole', async (body, outcome) => {
  const { send, arrived } = await setUp();
  const sent = send('/');
  (await arrived('/')).socket.end(
    `HTTP/1.0 200 OK\r\nContent-Type: application/json\r\n\r\n${body}`,
  );
  expect(await sent.outcome).toEqual(outcome);
});

it('gives no connection to a queued request that is about to expire', async () => {
  const { held, send, arrived } = await setUp(1);
  const first = send('/first');
  const late = send('/late', 'traffic', () => true);
  send('/next');
  await arrived('/first');
  first.exchange.abort();
  await arrived('/next');
  expect([held.length, late.exchange.sent]).toEqual([2, false]);
});

it('reports a restart between two probes', async () => {
  const { server, onDrop, roundTrip } = await setUp();
  await roundTrip('/', 'probe');
  server.closeAllConnections();
  await until(() => onDrop.mock.calls.length > 0);
  expect(onDrop.mock.calls).toEqual([[true]]);
});

it('takes the close of a spare probe connection for nothing', async () => {
  const { onDrop, send, arrived, roundTrip } = await setUp();
  const outcomes = [send('/1', 'probe').outcome, send('/2', 'probe').outcome];
  const [spare, last] = [await arrived('/1'), await arrived('/2')];
  const [spareSocket, lastSocket] = [spare.socket, last.socket];
  spare.end();
  await outcomes[0];
  last.end();
  await outcomes[1];
  await once(spareSocket.end(), 'close');
  await roundTrip('/3', 'probe');
  expect(onDrop).not.toHaveBeenCalled();
  lastSocket.end();
  await until(() => onDrop.mock.calls.length > 0);
});

it("learns a node's idle limit, and still reports a close at another time", async () => {
  const { server, onDrop, roundTrip } = await setUp();
  const now = vi.spyOn(performance, 'now');
  onTestFinished(() => now.mockRestore());
  for (const [round, idleMs] of [3000, 3010, 2990, 1200].entries()) {
    now.mockReturnValue(0);
    await roundTrip(`/${round}`, 'probe');
    now.mockReturnValue(idleMs);
    server.closeAllConnections();
    await until(() => onDrop.mock.calls.length > round);
  }
  expect(onDrop.mock.calls.flat()).toEqual([true, false, false, true]);
});

it('lets requests finish on close, queued ones too', async () => {
  const { upstream, send, arrived } = await setUp(1);
  const outcomes = Promise.all([send('/1').outcome, send('/2').outcome]);
  const closed = upstream.close();
  (await arrived('/1')).end('one');
  (await arrived('/2')).end('two');
  await closed;
  expect(await outcomes).toEqual(['one', 'two']);
});

it('has probes and traffic follow a host name to its new address', async () => {
  const serve = async (host, port) => {
    const server = createServer((_request, response) => response.end(host)).listen(port, host);
    onTestFinished(() => server.close().closeAllConnections());
    await once(server, 'listening');
    return server.address().port;
  };
  const port = await serve('127.0.0.1', 0);
  await serve('127.0.0.2', port);
  let address = '127.0.0.1';
  vi.spyOn(dns, 'lookup').mockImplementation((_name, _options, done) =>
    process.nextTick(done, null, [{ address, family: 4 }]),
  );
  const now = vi.spyOn(performance, 'now').mockReturnValue(0);
  const onNewAddress = vi.fn();
  const http = { origin: `http://node.test:${port}`, path: '/', query: '', headers: {} };
  const upstream = connectNode(
    { http, ws: null, maxConnections: 8 },
    { onDrop() {}, onNewAddress },
  );
  onTestFinished(async () => {
    vi.restoreAllMocks();
    await upstream.destroy();
  });
  const request = { method: 'GET', path: '/', headers: [], body: null };
  const ask = (kind) =>
    new Promise((resolve, onFailure) => {
      let body = '';
      upstream.send(request, kind, {
        onHead() {},
        onData: (chunk) => (body += chunk),
        onEnd: () => resolve(body),
        onFailure,
      });
    });
  const askBoth = () => Promise.all([ask('probe'), ask('traffic')]);

  await askBoth();
  now.mockReturnValue(16_000);
  expect([await askBoth(), onNewAddress.mock.calls.length]).toEqual([
    ['127.0.0.1', '127.0.0.1'],
    0,
  ]);
  address = '127.0.0.2';
  now.mockReturnValue(32_000);
  expect([await askBoth(), onNewAddress.mock.calls.length]).toEqual([
    ['127.0.0.2', '127.0.0.2'],
    1,
  ]);
});
