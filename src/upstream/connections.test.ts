// A node's own limit on connections.

import { once } from 'node:events';
import { createServer } from 'node:http';
import { expect, it, onTestFinished, vi } from 'vitest';
import { connectNode } from './node.js';

const until = (check) => vi.waitUntil(check, { timeout: 30_000, interval: 5 });

/** A node that holds each request, and closes each connection beyond `node.limit` at once. */
async function setUp(limit) {
  const node = { limit, open: 0, held: [] };
  const server = createServer((_request, response) => node.held.push(response)).listen(
    0,
    '127.0.0.1',
  );
  server.on('connection', (socket) => {
    if (node.open >= node.limit) return socket.destroy();
    node.open++;
    socket.on('close', () => node.open--);
  });
  await once(server, 'listening');
  const http = {
    origin: `http://127.0.0.1:${server.address().port}`,
    path: '/',
    query: '',
    headers: {},
  };
  const upstream = connectNode({ http, ws: null, maxConnections: 64 });
  onTestFinished(async () => {
    vi.restoreAllMocks();
    server.close().closeAllConnections();
    await upstream.destroy();
  });
  const send = () =>
    new Promise((resolve) => {
      const receiver = { onHead() {}, onData() {}, onEnd: () => resolve('ok'), onFailure: resolve };
      upstream.send({ method: 'GET', path: '', headers: [], body: null }, 'traffic', receiver);
    });
  const sendMany = (count) => Array.from({ length: count }, send);
  async function fill(count) {
    const outcomes = sendMany(count);
    await until(() => node.held.length === count);
    return outcomes;
  }
  return { node, send, sendMany, fill };
}

it('learns the limit from a connection that is closed beside many open ones, and queues', async () => {
  const { node, send, sendMany, fill } = await setUp(20);
  const outcomes = await fill(20);
  expect(await send()).toMatchObject({ stale: true });
  outcomes.push(...sendMany(50));
  const answering = setInterval(() => node.held.splice(0).forEach((one) => one.end()), 5);
  onTestFinished(() => clearInterval(answering));
  expect(await Promise.all(outcomes)).toEqual(Array(70).fill('ok'));
  // Room is left for probes and other clients.
  await until(() => node.open <= 18);
});

it.each([
  [3000, true],
  [20_000, false],
])('a close that is seen after %i ms counts as the limit: %s', async (ms, stale) => {
  const { node, fill } = await setUp(64);
  const outcomes = await fill(20);
  vi.spyOn(performance, 'now').mockReturnValue(performance.now() + ms);
  node.held[0].socket.destroy();
  expect(await Promise.race(outcomes)).toMatchObject({ stale });
});

it('soon forgets a limit that rests on one closed connection', async () => {
  const { node, send, sendMany, fill } = await setUp(8);
  await fill(8);
  await send();
  node.limit = 64;
  vi.spyOn(performance, 'now').mockReturnValue(performance.now() + 5001);
  sendMany(20);
  await until(() => node.held.length === 28);
});

it('takes a node that closes every connection for broken, and keeps no limit from it', async () => {
  const { node, send, sendMany, fill } = await setUp(0);
  expect(await send()).toMatchObject({ fault: 'node', stale: false });
  expect((await Promise.all(sendMany(30))).filter(({ stale }) => stale)).toEqual([]);
  node.limit = 64;
  await fill(40);
});

it('keeps no limit from a crash under load', async () => {
  const { node, fill } = await setUp(64);
  const outcomes = await fill(30);
  for (const { socket } of node.held.splice(0)) socket.destroy();
  await Promise.all(outcomes);
  await fill(40);
});
