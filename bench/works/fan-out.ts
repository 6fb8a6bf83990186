// One block for many subscribers.

import { setTimeout as delay } from 'node:timers/promises';
import { addressOf, Chain, hashOf, TRANSFER } from '../../test/kit/chain.js';
import { PROXIES, startContender } from '../contenders.js';
import { PEER_CLIENTS } from '../processes.js';
import type { Name, Results } from '../results.js';
import { announcer, startElNode } from '../scripted-nodes.js';
import { headCrowd, openSocket, subscribe, watch } from '../sockets.js';
import { turns, type Work } from '../work.js';

const WARM_UP_BLOCKS = 3;
const BLOCKS = 5;
const REST_MS = 200;

async function headsTo(wanted: number, name: Name, results: Results): Promise<void> {
  const count = name === 'vixy' ? wanted : Math.min(wanted, PEER_CLIENTS);
  const chain = new Chain({ height: 100 });
  const node = await startElNode('node', chain);
  const announce = announcer(node);
  const contender = await startContender(name, { el: [node.server.port] });
  const sockets = await headCrowd(contender.url, count);
  const arrival = watch(sockets);
  let [waited, cpu] = [0, 0];
  for (let block = -WARM_UP_BLOCKS; block < BLOCKS; block++) {
    await delay(REST_MS);
    const head = chain.mine();
    const [startedAt, cpuBefore, arrived] = [performance.now(), contender.cpu(), arrival(count)];
    announce(head);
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

export const headSubscribers: Work = async (results, { rounds, sockets }) => {
  for (const name of turns(PROXIES, Math.min(rounds, 2))) await headsTo(sockets, name, results);
  await headsTo(Math.ceil(sockets / 10), 'vixy', results);
  const label = `${sockets.toLocaleString('en')} head subscribers`;
  const row = `${label}: last is served, ms`;
  const best = results
    .samples(row, 'HAProxy')
    .map((ms, round) => Math.min(ms, results.samples(row, 'nginx')[round] ?? NaN));
  results.compare(`${label}: times the best peer`, row, best, 'ratio');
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
