import { once } from 'node:events';
import { connect } from 'node:net';
import { Readable } from 'node:stream';
import { expect, it, onTestFinished, vi } from 'vitest';
import { parseConfig } from '../config/load.js';
import { EL_NODE } from '../config/problems.fixture.js';
import { ProxyServer } from './server.js';

const get = (path, headers = '') => `GET ${path} HTTP/1.1\r\nHost: h\r\n${headers}\r\n`;
const h2c = (path) => get(path, 'Connection: Upgrade\r\nUpgrade: h2c\r\n');
const webSocket = (path) =>
  get(
    path,
    'Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\n' +
      `Sec-WebSocket-Key: ${Buffer.alloc(16).toString('base64')}\r\n`,
  );
const TEXT_FRAME = Buffer.from([0x81, 0x82, 0, 0, 0, 0, ...Buffer.from('hi')]);

/** A server that holds `/held` until the test answers it, and one connection to it. */
async function setUp() {
  const config = parseConfig(EL_NODE, 'config.toml', {});
  const held = [];
  const accept = vi.fn((ws) => ws.on('message', (text) => ws.send(`<echo ${text}>`)));
  const server = new ProxyServer({
    config: () => config,
    counters: { refused() {} },
    backlog: { check() {}, forget() {} },
    el: { accept },
    ops: {
      serve(_, response, path) {
        if (path === '/held') held.push(response);
        else response.end(`<${path}>`);
        return true;
      },
    },
  });
  await once(server.http.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.http.address();
  const client = connect(port, '127.0.0.1').setEncoding('latin1');
  onTestFinished(() => {
    client.destroy();
    server.destroy();
  });
  let text = '';
  client.on('data', (chunk) => (text += chunk)).on('error', () => {});
  const received = () => text.match(/(?<=HTTP\/1\.1 )\d+|<[\w/ ]+>/g)?.join(' ') ?? '';
  return {
    client,
    held,
    accept,
    receives: (expected) => expect.poll(received, { timeout: 4000 }).toBe(expected),
    /** Resolves when the server has met an upgrade or a malformed request in these bytes. */
    async send(bytes) {
      const met = Promise.race([once(server.http, 'upgrade'), once(server.http, 'clientError')]);
      client.write(bytes);
      await met;
    },
  };
}

it.each([
  ['a WebSocket upgrade', webSocket('/el/ws'), '101'],
  ['a rejected WebSocket upgrade', webSocket('/nowhere'), '404'],
  ['an offer of h2c', h2c('/b') + get('/c'), '200 </b> 200 </c>'],
  [
    'two offers of h2c and an upgrade',
    h2c('/b') + h2c('/c') + webSocket('/'),
    '200 </b> 200 </c> 101',
  ],
  ['a malformed body', get('/held', 'Transfer-Encoding: chunked\r\n') + 'no chunk\r\n', '400'],
  ['a malformed request', 'not HTTP\r\n\r\n', '400'],
])('answers %s after the requests before it', async (_, bytes, expected) => {
  const { send, held, receives } = await setUp();
  await send(get('/held') + get('/a') + bytes);
  held[0].end('<held>');
  await receives(`200 <held> 200 </a> ${expected}`);
});

it('answers an offer of h2c behind a request that was answered at once', async () => {
  const { send, receives } = await setUp();
  await send(get('/a') + h2c('/b'));
  await receives('200 </a> 200 </b>');
});

it('upgrades a connection whose earlier requests are over', async () => {
  const { client, receives } = await setUp();
  client.write(get('/a'));
  await receives('200 </a>');
  client.write(webSocket('/'));
  await receives('200 </a> 101');
});

it('keeps what arrives while the upgrade waits', async () => {
  const { client, send, held, receives } = await setUp();
  await send(get('/held') + h2c('/b'));
  await new Promise((written) => client.write(get('/c'), written));
  held[0].end('<held>');
  await receives('200 <held> 200 </b> 200 </c>');
});

it.each([
  ['WebSocket', webSocket('/'), '101', TEXT_FRAME, '<echo hi>'],
  ['h2c', h2c('/b'), '200 </b>', get('/c'), '200 </c>'],
])(
  'streams a large response to its end before a %s upgrade, and reads on',
  async (_, upgrade, upgraded, next, reply) => {
    const { client, send, held, receives } = await setUp();
    client.pause().write(get('/held'));
    await expect.poll(() => held.length).toBe(1);
    Readable.from([...Array(16).fill(Buffer.alloc(1 << 20)), '<held>']).pipe(held[0]);
    await expect.poll(() => held[0].socket.writableNeedDrain).toBe(true);
    await send(get('/a') + upgrade);
    client.resume();
    await receives(`200 <held> 200 </a> ${upgraded}`);
    client.write(next);
    await receives(`200 <held> 200 </a> ${upgraded} ${reply}`);
  },
);

it.each(['end', 'resetAndDestroy'])(
  'ends the earlier request when the client leaves by %s',
  async (leave) => {
    const { client, send, held, accept } = await setUp();
    await send(get('/held') + webSocket('/'));
    client[leave]();
    await once(held[0], 'close');
    expect(accept).not.toHaveBeenCalled();
  },
);
