import { once } from 'node:events';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { expect, it, onTestFinished, vi } from 'vitest';
import { WebSocketServer } from 'ws';
import { connectNode } from './node.js';

const MIB = 1 << 20;
const until = (check) => vi.waitUntil(check, { timeout: 30_000, interval: 5 });
const callOf = (size, id = '"id":1,') =>
  `{${id}"method":"eth_call","params":["${'0'.repeat(size)}"]}`;

/** A node whose HTTP port takes `httpLimit` bytes, and whose socket takes 4 MiB. */
async function setUp({ httpLimit = 2 * MIB, ws = '/', onMessage } = {}) {
  const server = createServer(async (request, response) => {
    const { length } = await buffer(request);
    response
      .writeHead(length > httpLimit ? 413 : 200)
      .end(length > httpLimit ? 'too large' : 'http');
  }).listen(0, '127.0.0.1');
  const sockets = new WebSocketServer({ server, path: '/', maxPayload: 4 * MIB });
  const messages = [];
  sockets.on('connection', (socket) => {
    socket.on('error', () => {});
    socket.on('message', (message, isBinary) => {
      messages.push({ length: message.length, isBinary });
      if (onMessage) onMessage(socket);
      else socket.send('socket');
    });
  });
  await once(server, 'listening');
  const endpoint = (scheme, path) => ({
    origin: `${scheme}://127.0.0.1:${server.address().port}`,
    path,
    query: '',
    headers: {},
  });
  const upstream = connectNode({
    http: endpoint('http', '/'),
    ws: ws && endpoint('ws', ws),
    maxConnections: 8,
  });
  onTestFinished(async () => {
    server.close().closeAllConnections();
    await upstream.destroy();
  });
  function send(text) {
    let exchange;
    const outcome = new Promise((resolve) => {
      let seen = '';
      exchange = upstream.send(
        { method: 'POST', path: '', headers: [], body: Buffer.from(text) },
        'traffic',
        {
          onHead: (status) => (seen += `${status} `),
          onData: (chunk) => (seen += chunk),
          onEnd: () => resolve(seen),
          onFailure: resolve,
        },
      );
    });
    return { exchange, outcome };
  }
  return { upstream, sockets, messages, send };
}

it('a call that the HTTP port finds too large goes over a socket, which is then closed', async () => {
  const { send, sockets, messages } = await setUp();
  const call = callOf(3 * MIB);
  expect(await send(call).outcome).toBe('200 socket');
  expect(messages).toEqual([{ length: call.length, isBinary: false }]);
  await until(() => sockets.clients.size === 0);
});

it.each([
  ['the HTTP port takes it', { httpLimit: 4 * MIB }, callOf(3 * MIB), '200 http'],
  ['it is small', { httpLimit: 10 }, callOf(100), '413 too large'],
  ['it is a notification', {}, callOf(3 * MIB, ''), '413 too large'],
  ['the node has no ws_url', { ws: null }, callOf(3 * MIB), '413 too large'],
  ['the ws_url is broken', { ws: '/wrong' }, callOf(3 * MIB), '413 too large'],
  ['the socket finds it too large as well', {}, callOf(5 * MIB), '413 too large'],
])('a call gets the answer of the HTTP port if %s', async (_name, options, call, answer) => {
  const { send, messages } = await setUp(options);
  expect(await send(call).outcome).toBe(answer);
  expect(messages).toEqual([]);
});

it('a socket that breaks after the call went out is a failure that may have run', async () => {
  const { send } = await setUp({ onMessage: (socket) => socket.terminate() });
  expect(await send(callOf(3 * MIB)).outcome).toMatchObject({
    fault: 'node',
    sent: true,
    stale: false,
  });
});

it.each(['abort', 'destroy'])('%s closes the socket', async (how) => {
  const { send, sockets, messages, upstream } = await setUp({ onMessage: () => {} });
  const { exchange, outcome } = send(callOf(3 * MIB));
  await until(() => messages.length > 0);
  if (how === 'abort') exchange.abort();
  else await upstream.destroy();
  await until(() => sockets.clients.size === 0);
  if (how === 'destroy') expect(await outcome).toMatchObject({ fault: 'proxy' });
});
