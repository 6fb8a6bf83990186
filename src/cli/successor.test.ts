// Restarts of the built daemon, with a new process that fails or differs, and clients that are mid-way.
import { chmodSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { branchOf, Chain } from '../../test/kit/chain.js';
import { EventClient, RawConnection, rpc, SocketClient } from '../../test/kit/clients.js';
import { Config } from '../../test/kit/config.js';
import { ADMIN_TOKEN, runVixy, startDaemon } from '../../test/kit/daemon.js';
import { BeaconNode, ElNode } from '../../test/kit/nodes.js';
import { freePort, tempFolder } from '../../test/kit/process.js';
import { eventually, until } from '../../test/kit/until.js';

const SABOTEUR = new URL('successor.fixture.js', import.meta.url).href;

async function start(settings = {}, envFor?) {
  const chain = new Chain({ height: 100 });
  const nodes = [new ElNode('a', chain), new BeaconNode('x', chain)];
  const folder = tempFolder();
  const orders = join(folder.path, 'orders');
  await Promise.all(nodes.map(({ server }) => server.start()));
  const config = new Config({
    'global.health_check_interval_ms': 100,
    'admin.token': ADMIN_TOKEN,
    'state.file': join(folder.path, 'state'),
    ...settings,
  }).add(nodes);
  const env = { SABOTAGE: orders, ...envFor?.(folder.path) };
  const daemon = await startDaemon({ config, env, nodeFlags: ['--import', SABOTEUR] });
  onTestFinished(async () => {
    await daemon.close();
    for (const { server } of nodes) server.kill();
    folder.remove();
  });
  await daemon.allHealthy();
  const sabotage = (text) => (text ? writeFileSync(orders, text) : rmSync(orders));
  const connect = async () => {
    const socket = await SocketClient.connect(`${daemon.wsUrl}/el/ws`);
    onTestFinished(() => socket.close());
    return socket;
  };
  const isAlone = () => until(() => daemon.program.livePids.length === 1, 'one process');

  /** A subscriber and an event stream. `expectWhole` mines a block, and checks all that they got. */
  async function follow() {
    const from = chain.head.number + 1;
    const socket = await connect();
    const heads = socket.events(await socket.subscribe('newHeads'));
    const stream = new EventClient(`${daemon.url}/cl`, ['block']);
    onTestFinished(() => stream.close());
    await stream.opened;
    const expectWhole = () => {
      const hashes = branchOf(chain.mine(), from).map(({ hash }) => hash);
      return eventually(() => {
        expect(heads.map(({ hash }) => hash)).toEqual(hashes);
        expect(stream.of('block').map(({ block }) => block)).toEqual(hashes);
      });
    };
    await expectWhole();
    return { socket, stream, expectWhole };
  }
  return { chain, nodes, daemon, folder: folder.path, sabotage, connect, follow, isAlone };
}

test('a new process that dies at any step leaves the proxy serving, with its state', async () => {
  const { chain, daemon, sabotage, follow, isAlone } = await start();
  const { pid } = daemon.program;
  const url = `${daemon.url}/el`;
  const filter = await rpc(url, 'eth_newBlockFilter');
  const expectServing = async () => {
    const { hash } = chain.mine();
    await eventually(async () =>
      expect(await rpc(url, 'eth_getFilterChanges', [filter])).toContain(hash),
    );
  };
  const dieAt = async (step) => {
    sabotage(`die ${step}`);
    const { status, text } = await daemon.admin('restart');
    expect([step, status, text]).toEqual([step, 500, expect.stringContaining('SIGKILL')]);
    await isAlone();
    expect(daemon.program.pid).toBe(pid);
    await expectServing();
  };
  const followers = await follow();
  for (const step of ['start', 'prepare', 'state', 'port', 'listen', 'connection']) {
    await dieAt(step);
    await followers.expectWhole();
  }
  // From here on, the connections that it has taken end with it.
  for (const step of ['notes', 'sockets', 'feed', 'streams', 'lead']) {
    await follow();
    await dieAt(step);
  }
  sabotage(null);
  await daemon.restart();
  await expectServing();
}, 180_000);

test('a new process that hangs is ended after server.restart_timeout_ms', async () => {
  const { daemon, sabotage, follow, isAlone } = await start({ 'server.restart_timeout_ms': 5000 });
  const followers = await follow();
  sabotage('hang port');
  await expect(daemon.restart()).rejects.toThrow('server.restart_timeout_ms');
  await isAlone();
  await followers.expectWhole();
});

test('a socket whose format the new version does not know is served by the old process', async () => {
  const { daemon, sabotage, follow, isAlone } = await start();
  const { socket, expectWhole } = await follow();
  sabotage('format sockets');
  expect(await daemon.restart()).toMatchObject({ moved: 1, stayed: 1 });
  await expectWhole();
  const filter = await socket.result('eth_newBlockFilter');
  expect(await rpc(`${daemon.url}/el`, 'eth_getFilterChanges', [filter])).toEqual([]);
  socket.close();
  await isAlone();
});

test('a version with other steps is refused before it gets anything', async () => {
  const { daemon, sabotage, follow } = await start();
  const followers = await follow();
  sabotage('format steps');
  await expect(daemon.restart()).rejects.toThrow('cannot take over from this one');
  await followers.expectWhole();
});

test('a socket moves in the middle of a message, and keeps its subscription on the node', async () => {
  const { daemon, nodes, connect, isAlone } = await start();
  const client = await connect();
  const id = await client.subscribe('newPendingTransactions');
  client.socket.send('{"jsonrpc":"2.0","id":"halves",', { fin: false });
  await new Promise((resolve) => client.socket.once('pong', resolve).ping());
  expect(await daemon.restart()).toMatchObject({ moved: 1, stayed: 0 });
  await isAlone();
  expect(JSON.parse(await client.exchange('"method":"eth_blockNumber"}'))).toEqual({
    jsonrpc: '2.0',
    id: 'halves',
    result: '0x64',
  });
  await until(() => nodes[0].logic.subscriptions.count('newPendingTransactions') === 1);
  expect(await client.unsubscribe(id)).toBe(true);
});

test('a stalled reader stays until it has read all, and then moves through two restarts', async () => {
  const { daemon, nodes, connect, isAlone } = await start();
  const big = `0x${'ab'.repeat(12 << 20)}`;
  nodes[0].interceptCall(({ method }) => (method === 'eth_getCode' ? { result: big } : undefined));
  const client = await connect();
  client.socket.pause();
  const reply = client.result('eth_getCode', ['0x0', 'latest']);
  await until(() => nodes[0].callsOf('eth_getCode').length > 0);
  expect(await daemon.restart()).toMatchObject({ moved: 0, stayed: 1 });
  await daemon.restart();
  client.socket.resume();
  expect((await reply) === big).toBe(true);
  await isAlone();
  expect(await client.result('eth_blockNumber')).toBe('0x64');
});

test('an idle connection that has moved is not taken for one whose headers are late', async () => {
  const { daemon, isAlone } = await start({ 'limits.header_timeout_ms': 1000 });
  const open = () => {
    const connection = new RawConnection(daemon.url);
    onTestFinished(() => connection.close());
    return connection;
  };
  const idle = open();
  const ask = () => idle.sendHead('GET /ready HTTP/1.1', 'Host: vixy');
  const statuses = () => idle.text.match(/(?<=HTTP\/1\.1 )\d+/g) ?? [];
  await ask().status();
  await daemon.restart();
  await isAlone();
  expect(await open().status()).toBe(408);
  ask();
  await until(() => statuses().length === 2, 'a second response');
  expect(statuses()).toEqual(['200', '200']);
});

test('the new process takes a changed address and a changed key, and logs neither key', async () => {
  const node = new ElNode('a', new Chain({ height: 100 }));
  await node.server.start();
  const folder = tempFolder();
  const keyFile = join(folder.path, 'key');
  writeFileSync(keyFile, 'the-first-provider-key');
  const config = new Config({ 'admin.token': ADMIN_TOKEN, 'server.listen': '127.0.0.1:0' })
    .add([node])
    .setFor(node, 'headers', { 'x-key': `\${file:${keyFile}}` });
  const daemon = await startDaemon({ config, launch: (file) => runVixy(['-c', file]) });
  onTestFinished(async () => {
    await daemon.close();
    node.server.kill();
    folder.remove();
  });
  await daemon.allHealthy();
  const client = await SocketClient.connect(`${daemon.wsUrl}/el/ws`);
  onTestFinished(() => client.close());

  const address = `127.0.0.1:${await freePort()}`;
  writeFileSync(keyFile, 'the-second-provider-key');
  writeFileSync(daemon.configFile, config.set('server.listen', address).text());
  expect(await daemon.restart()).toMatchObject({ moved: 1 });
  await until(() => daemon.program.livePids.length === 1, 'one process');
  expect(await client.result('eth_blockNumber')).toBe('0x64');
  expect(await rpc(`http://${address}/el`, 'eth_blockNumber')).toBe('0x64');
  expect(node.server.requests.at(-1).headers['x-key']).toBe('the-second-provider-key');
  await expect(rpc(`${daemon.url}/el`, 'eth_blockNumber')).rejects.toThrow();
  expect(daemon.program.output).not.toContain('provider-key');
});

test('a SIGHUP that comes while the daemon loads is a reload, and does not end it', async () => {
  const { daemon } = await start({}, () => ({ EARLY_SIGNAL: 'SIGHUP' }));
  await until(() => daemon.program.output.includes('config reloaded'), 'the reload');
});

test('systemd hears of readiness, of the new main process, and from the watchdog', async () => {
  const { daemon, folder, isAlone } = await start({}, (folder) => {
    const tool = join(folder, 'systemd-notify');
    writeFileSync(tool, `#!/bin/sh\necho "$PPID $*" >> "${folder}/said"\n`);
    chmodSync(tool, 0o755);
    const PATH = `${folder}:${process.env.PATH}`;
    return { PATH, NOTIFY_SOCKET: join(folder, 'socket'), WATCHDOG_USEC: '300000' };
  });
  const hasSaid = (line) =>
    eventually(() => expect(readFileSync(join(folder, 'said'), 'utf8')).toContain(`${line}\n`));
  const old = daemon.program.pid;
  await hasSaid(`${old} READY=1 MAINPID=${old} WATCHDOG=1`);
  const { pid } = await daemon.restart();
  await hasSaid(`${old} MAINPID=${pid}`);
  await isAlone();
  await hasSaid(`${pid} WATCHDOG=1`);
});
