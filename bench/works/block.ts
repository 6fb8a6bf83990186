// The time from a node's notice of a block until one subscriber has its head, or its log.

import { once } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import { Chain, TRANSFER, type Log } from '../../test/kit/chain.js';
import { logsBloom } from '../../test/kit/el-logic.js';
import { message, post } from '../calls.js';
import { PROXIES, startContender } from '../contenders.js';
import { median, type Name, type Results } from '../results.js';
import { FULL_BLOCK, startElNode, wallet } from '../scripted-nodes.js';
import { subscriber } from '../sockets.js';
import { turns, type Work } from '../work.js';

const BLOCKS_PER_ROUND = 5;
const WARM_UP_ROUNDS = 2;
const REST_MS = 40;
const ONE_WALLET = ['logs', { topics: [TRANSFER, null, wallet(0)] }];

interface Case {
  readonly label: string;
  readonly subscription: readonly unknown[];
  readonly logs: readonly Log[];
}

const CASES: readonly Case[] = [
  { label: 'head', subscription: ['newHeads'], logs: FULL_BLOCK.slice(0, 2) },
  { label: 'log of a small block', subscription: ONE_WALLET, logs: FULL_BLOCK.slice(0, 2) },
  { label: 'log of a full block', subscription: ONE_WALLET, logs: FULL_BLOCK },
];

async function follower(name: Name, { subscription, logs }: Case) {
  const chain = new Chain({ height: 100 });
  const node = await startElNode('node', chain);
  const { url, stop } = await startContender(name, { el: [node.server.port] });
  const socket = await subscriber(url, ...subscription);
  const seen = { queries: 0, delays: [] as number[], queryTimes: [] as number[] };
  node.interceptCall(({ method }) => void (/Logs|Receipts/.test(method) && seen.queries++));

  async function mine(): Promise<void> {
    const next = chain.grow(chain.head, 1, logs);
    logsBloom(next);
    await delay(REST_MS);
    const [arrived, startedAt] = [once(socket, 'message'), performance.now()];
    chain.setHead(next);
    await arrived;
    seen.delays.push(performance.now() - startedAt);
  }
  async function query(): Promise<void> {
    const { ms } = await post(url, message('eth_getLogs', { blockHash: chain.head.hash }));
    seen.queryTimes.push(ms);
  }
  return { name, seen, mine, query, stop: () => (socket.terminate(), stop()) };
}

async function measure(one: Case, rounds: number, results: Results): Promise<void> {
  const { label } = one;
  const row = `notice to ${label}, ms`;
  const names: Name[] = ['direct', ...PROXIES];
  const followers = await Promise.all(names.map((name) => follower(name, one)));
  const wantsLogs = one.subscription[0] === 'logs';
  for (let round = -WARM_UP_ROUNDS; round < rounds; round++) {
    for (const { name, mine, query } of turns(followers, BLOCKS_PER_ROUND)) {
      await mine();
      if (wantsLogs && name === 'direct') await query();
    }
    for (const { name, seen } of followers) {
      if (round >= 0) results.add(row, name, median(seen.delays));
      if (round >= 0 && wantsLogs) {
        results.add(`${label}: one query for all logs, ms`, name, median(seen.queryTimes));
        if (name === 'vixy')
          results.add(`${label}: queries`, name, seen.queries / BLOCKS_PER_ROUND);
      }
      Object.assign(seen, { queries: 0, delays: [], queryTimes: [] });
    }
  }
  results.compare(`${label}: added, ms`, row, results.samples(row, 'direct'), 'difference');
  for (const { stop } of followers) await stop();
}

export const block: Work = async (results, { rounds }) => {
  for (const one of CASES) await measure(one, rounds, results);
};
