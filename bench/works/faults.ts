import { setTimeout as delay } from 'node:timers/promises';
import { request } from 'undici';
import type { WebSocket } from 'ws';
import { Chain } from '../../test/kit/chain.js';
import type { ElNode } from '../../test/kit/nodes.js';
import { startContender, type Name } from '../contenders.js';
import { openSocket, subscribe } from '../open-socket.js';
import type { Results } from '../results.js';
import { startElNode } from '../start-el-node.js';
import type { Work } from '../work.js';

const CLIENTS = 32;
const PAUSE_MS = 50;
const BLOCK_MS = 500;
const FAULT_MS = 12_000;
/** viem's default. */
const CLIENT_TIMEOUT_MS = 10_000;
/** vixy's default lag limit. */
const STALE_BLOCKS = 5;
const HEIGHT = '{"jsonrpc":"2.0","id":1,"method":"eth_blockNumber","params":[]}';

const FAULTS: Record<string, (node: ElNode) => void> = {
  killed: (node) => node.server.kill(),
  frozen: (node) => node.server.freeze(),
  lagging: (node) => node.view.stay(),
  mute: (node) => (node.logic.subscriptions.isMute = true),
};

/** Subscribes again whenever its socket closes, as a careful client would. */
async function followHeads(url: string, seen: Set<number>, signal: AbortSignal): Promise<void> {
  let socket: WebSocket | undefined;
  signal.addEventListener('abort', () => socket?.terminate());
  const connect = async (): Promise<void> => {
    socket = await openSocket(url);
    socket.on('close', again).on('message', (text) => {
      seen.add(Number(JSON.parse(String(text)).params?.result.number));
    });
    await subscribe(socket, 'newHeads');
  };
  const again = (): void => void delay(100).then(() => signal.aborted || connect().catch(again));
  await connect();
}

async function survive(fault: string, name: Name, results: Results): Promise<void> {
  const chain = new Chain({ height: 100 });
  const [primary, backup] = [await startElNode('a', chain), await startElNode('b', chain)];
  const { url, stop } = await startContender(name, {
    el: [primary.server.port, backup.server.port],
  });
  const [seen, following] = [new Set<number>(), new AbortController()];
  await followHeads(url, seen, following.signal);

  let [running, failed, stale, longest] = [true, 0, 0, 0];
  const poll = async (): Promise<void> => {
    const [startedAt, head] = [performance.now(), chain.head.number];
    const height = await request(url, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: HEIGHT,
      signal: AbortSignal.timeout(CLIENT_TIMEOUT_MS),
    })
      .then(async ({ body }) => Number(((await body.json()) as { result?: string }).result))
      .catch(() => NaN);
    if (Number.isNaN(height)) failed++;
    if (head - height > STALE_BLOCKS) stale++;
    longest = Math.max(longest, performance.now() - startedAt);
  };
  const clients = Array.from({ length: CLIENTS }, async (_, i) => {
    await delay((i * PAUSE_MS) / CLIENTS);
    while (running) await poll().then(() => delay(PAUSE_MS));
  });
  const mining = setInterval(() => chain.mine(), BLOCK_MS);
  await delay(2000);
  longest = 0;
  FAULTS[fault]?.(primary);
  await delay(FAULT_MS);
  running = false;
  clearInterval(mining);
  await Promise.all([...clients, delay(3000)]);

  const mined = Array.from({ length: chain.head.number - 100 }, (_, i) => 101 + i);
  results.add(`${fault}: failed requests`, name, failed);
  results.add(`${fault}: longest wait, ms`, name, longest);
  results.add(`${fault}: stale answers`, name, stale);
  results.add(`${fault}: missed heads`, name, mined.filter((number) => !seen.has(number)).length);
  following.abort();
  await stop();
  for (const node of [primary, backup]) node.server.kill();
}

/** The load is light, so the contenders face each fault at the same time, each with its own nodes. */
export const faults: Work = async (results, { rounds }) => {
  for (let round = 0; round < Math.min(rounds, 3); round++) {
    for (const fault of Object.keys(FAULTS)) {
      const names: Name[] = ['HAProxy', 'nginx', 'vixy'];
      await Promise.all(names.map((name) => survive(fault, name, results)));
    }
  }
};
