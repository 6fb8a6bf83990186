import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { handleOf, Link } from './link.js';

const ANSWER_ALL = `process.on('message', ({ id }, handle) => {
  handle?.close();
  process.send({ id, result: true });
});`;

test('a connection that ends while its descriptor waits behind a long message blocks nothing', async () => {
  const stdio = ['ignore', 'inherit', 'inherit', 'ipc'];
  const child = spawn(process.execPath, ['-e', ANSWER_ALL], { stdio });
  const server = createServer().listen(0, '127.0.0.1');
  onTestFinished(() => void (child.kill(), server.close()));
  await once(server, 'listening');
  const client = connect(server.address().port, '127.0.0.1').resume();
  const [socket] = await once(server, 'connection');
  const closed = Promise.all([once(client, 'close'), once(socket, 'close')]);

  const link = new Link(child, () => 20_000);
  const calls = [
    link.call('store', 'x'.repeat(4 << 20)),
    link.call('connection', { id: 1 }, handleOf(socket)),
    link.call('lead', null),
  ];
  socket.destroy();
  expect(await Promise.all(calls)).toEqual([true, true, true]);
  await closed;
}, 30_000);
