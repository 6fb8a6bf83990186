import { setTimeout as delay } from 'node:timers/promises';
import type { WebSocket } from 'ws';
import { until } from '../../test/kit/until.js';
import { headerJson } from '../../test/kit/el-logic.js';
import { addressOf, Chain, hashOf, TRANSFER } from '../../test/kit/chain.js';
import { startContender, type Name } from '../contenders.js';
import { openSocket, subscribe } from '../open-socket.js';
import { PEER_CLIENTS } from '../processes.js';
import type { Results } from '../results.js';
import { startElNode } from '../start-el-node.js';
import { turns, type Work } from '../work.js';

const WARM_UP_BLOCKS = 3;
const BLOCKS = 5;
const REST_MS = 200;

/** Counts the messages on all sockets. `arrival` resolves to the time at which a count is reached. */
export function watch(sockets: readonly WebSocket[]): (count: number) => Promise<number> {
  let [left, lastAt] = [0, 0];
  const onMessage = (): void => void (--left === 0 && (lastAt = performance.now()));
  for (const socket of sockets) socket.on('message', onMessage);
  return async (count) => {
    left = count;
    await until(() => left <= 0, `${count} notifications`);
    if (left < 0) throw new Error('a notification came twice');
    return lastAt;
  };
}

async function headsTo(wanted: number, name: Name, results: Results): Promise<void> {
  const count = name === 'vixy' ? wanted : Math.min(wanted, PEER_CLIENTS);
  const chain = new Chain({ height: 100 });
  const node = await startElNode('node', chain);
  // The node does the least that it can for a subscriber: one message, serialised once for all.
  node.interceptCall(({ method }) => (method === 'eth_subscribe' ? { result: '0x1' } : undefined));
  const contender = await startContender(name, { el: [node.server.port] });
  const sockets: WebSocket[] = [];
  const join = async (): Promise<void> => {
    const socket = await openSocket(contender.url);
    await subscribe(socket, 'newHeads');
    sockets.push(socket);
  };
  while (sockets.length < count) await Promise.all(Array.from({ length: 200 }, join));
  const arrival = watch(sockets);
  let [waited, cpu] = [0, 0];
  for (let block = -WARM_UP_BLOCKS; block < BLOCKS; block++) {
    await delay(REST_MS);
    const params = { subscription: '0x1', result: headerJson(chain.mine()) };
    const message = Buffer.from(
      JSON.stringify({ jsonrpc: '2.0', method: 'eth_subscription', params }),
    );
    const [startedAt, cpuBefore, arrived] = [performance.now(), contender.cpu(), arrival(count)];
    for (const socket of node.sockets) socket.send(message, { binary: false });
    const ms = (await arrived) - startedAt;
    if (block >= 0) [waited, cpu] = [waited + ms, cpu + contender.cpu() - cpuBefore];
  }
  const label = `${wanted.toLocaleString('en')} head subscribers`;
  results.add(`${label}: last is served, ms`, name, waited / BLOCKS);
  results.add(`${label}: CPU a block, ms`, name, (cpu / BLOCKS) * 1000);
  results.add(`${label}: subscriptions on the node`, name, node.sockets.size);
  results.add(`${label}: peak memory, MB`, name, contender.peakMb());
  for (const socket of sockets) socket.terminate();
  await contender.stop();
  node.server.kill();
}

export const headSubscribers: Work = async (results, { rounds }) => {
  const few = Math.min(rounds, 3);
  for (const name of turns<Name>(['HAProxy', 'nginx', 'vixy'], few))
    await headsTo(10_000, name, results);
  for (const name of turns<Name>(['vixy'], few)) await headsTo(1000, name, results);
};

/** All that the daemon does for a block counts: the fetch, the parse, the matching, the writes. */
export const logSubscribers: Work = async (results, { rounds }) => {
  const chain = new Chain({ height: 100 });
  const node = await startElNode('node', chain);
  const vixy = await startContender('vixy', { el: [node.server.port] });
  const sockets = await Promise.all(Array.from({ length: 100 }, () => openSocket(vixy.url)));
  await Promise.all(
    sockets.map(async (socket, i) => {
      for (let j = 0; j < 100; j++)
        await subscribe(socket, 'logs', { address: addressOf(`${i * 100 + j}`) });
    }),
  );
  const arrival = watch(sockets);
  const logs = Array.from({ length: 1000 }, (_, i) => ({
    address: addressOf(`${i * 10}`),
    topics: [TRANSFER, hashOf(`${i}`)],
    data: hashOf(`${i}`),
  }));
  for (let block = -WARM_UP_BLOCKS; block < rounds; block++) {
    const [before, arrived] = [vixy.cpu(), arrival(logs.length)];
    chain.mine(1, logs);
    await arrived;
    const row = '10,000 log subscribers, 1,000 logs: CPU a block, ms';
    if (block >= 0) results.add(row, 'vixy', (vixy.cpu() - before) * 1000);
  }
  for (const socket of sockets) socket.terminate();
  await vixy.stop();
  node.server.kill();
};
