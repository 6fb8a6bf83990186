// Each proxy replaces its own process in the way that it offers, while a crowd follows heads and
// other clients make calls: `vixy restart`, and the peers' reloads.

import { execFile } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { promisify } from 'node:util';
import type { WebSocket } from 'ws';
import { Chain } from '../../test/kit/chain.js';
import { ADMIN_TOKEN, VIXY_BIN } from '../../test/kit/daemon.js';
import { atRate, CALL, failures, post, waits, type Timing } from '../calls.js';
import { PROXIES, startContender, type Contender } from '../contenders.js';
import { PEER_CLIENTS } from '../processes.js';
import type { Name, Results } from '../results.js';
import { announcer, startElNode } from '../scripted-nodes.js';
import { headCrowd } from '../sockets.js';
import type { Work } from '../work.js';

const BLOCK_MS = 1000;
const CALLS_PER_SECOND = 50;
/** Each socket would show a pause only at its next head, so some also make calls. */
const SOCKET_CALLS_PER_SECOND = 500;
const AFTERWARDS_MS = 3000;
const MAX_MOVE_MS = 120_000;

/** The processes that serve clients: a peer's workers, or vixy itself. */
function serving({ name, pid }: Contender): string[] {
  if (name === 'vixy') return [String(pid)];
  return readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').trim().split(' ');
}

async function replaceProcess(proxy: Contender): Promise<void> {
  if (proxy.name === 'vixy') {
    const env = { ...process.env, VIXY_ADMIN_TOKEN: ADMIN_TOKEN };
    await promisify(execFile)(process.execPath, [VIXY_BIN, 'restart', '--url', proxy.url], { env });
    return;
  }
  const old = serving(proxy);
  process.kill(proxy.pid, proxy.name === 'HAProxy' ? 'SIGUSR2' : 'SIGHUP');
  while (serving(proxy).every((pid) => old.includes(pid))) await delay(10);
}

/** Notes how long each head and reply takes. */
function listen(sockets: readonly WebSocket[], minedAt: readonly number[]) {
  const seen = { longestMs: 0, closed: 0 };
  const clients = sockets.map((socket) => {
    const client = { socket, heads: 0, sentAt: [] as number[] };
    socket.on('close', () => seen.closed++);
    socket.on('message', (text: Buffer) => {
      const isHead = text.length > 200;
      const since = isHead ? minedAt[client.heads++] : client.sentAt.shift();
      seen.longestMs = Math.max(seen.longestMs, performance.now() - (since ?? Infinity));
    });
    return client;
  });
  return { seen, clients };
}

async function restartOnce(name: Name, wanted: number, results: Results): Promise<void> {
  const chain = new Chain({ height: 100 });
  const node = await startElNode('node', chain);
  const announce = announcer(node);
  const settings = { 'admin.token': ADMIN_TOKEN };
  const proxy = await startContender(name, { el: [node.server.port], settings, hasMaster: true });
  // The calls over HTTP need descriptors too.
  const count = name === 'vixy' ? wanted : Math.min(wanted, PEER_CLIENTS - 100);
  const minedAt: number[] = [];
  const { seen, clients } = listen(await headCrowd(proxy.url, count), minedAt);

  let serial = 0;
  async function oneBlock(): Promise<Timing[]> {
    minedAt.push(performance.now());
    announce(chain.mine());
    const calls = atRate(CALLS_PER_SECOND, BLOCK_MS, () => post(proxy.url, CALL));
    await atRate(SOCKET_CALLS_PER_SECOND, BLOCK_MS, async () => {
      const client = clients[(serial++ * 7919) % count];
      client?.sentAt.push(performance.now());
      client?.socket.send(CALL);
    });
    return calls;
  }
  async function loadUntil(end: Promise<unknown>): Promise<{ longestMs: number; failed: number }> {
    let isOver = false;
    const over = end.finally(() => (isOver = true));
    const blocks: Promise<Timing[]>[] = [];
    for (seen.longestMs = 0; !isOver; await delay(BLOCK_MS)) blocks.push(oneBlock());
    await over;
    const calls = (await Promise.all(blocks)).flat();
    const isOwed = ({ heads, sentAt }: (typeof clients)[number]): boolean =>
      sentAt.length > 0 || heads < minedAt.length;
    for (let ms = 0; ms < AFTERWARDS_MS && clients.some(isOwed); ms += 50) await delay(50);
    return { longestMs: Math.max(seen.longestMs, ...waits(calls)), failed: failures(calls) };
  }
  const note = (row: string, sample: number): void =>
    results.add(`restart with ${wanted.toLocaleString('en')} sockets: ${row}`, name, sample);

  await loadUntil(delay(1500));
  note('longest wait before it, ms', (await loadUntil(delay(1500))).longestMs);
  const old = serving(proxy);
  const startedAt = performance.now();
  const oldLeft = (): number => old.filter((pid) => existsSync(`/proc/${pid}`)).length;
  const replaced = replaceProcess(proxy).then(async () => {
    note('takes, ms', performance.now() - startedAt);
    if (name === 'vixy') {
      // Sockets go on moving after the command has returned.
      while (oldLeft() > 0 && performance.now() - startedAt < MAX_MOVE_MS) await delay(100);
      note('until all have moved, ms', performance.now() - startedAt);
    }
    await delay(AFTERWARDS_MS);
  });
  const { longestMs, failed } = await loadUntil(replaced);
  note('longest pause, ms', longestMs);
  note('failed calls', failed + clients.filter(({ sentAt }) => sentAt.length > 0).length);
  note('sockets closed', seen.closed);
  const isExact = ({ heads }: { heads: number }): boolean => heads === minedAt.length;
  note('sockets that missed or repeated a head', count - clients.filter(isExact).length);
  note('old processes left', oldLeft());
  for (const { socket } of clients) socket.terminate();
  await proxy.stop();
  node.server.kill();
}

export const restart: Work = async (results, { sockets }) => {
  for (const name of PROXIES) await restartOnce(name, sockets, results);
};
