// A daemon with four nodes in each layer and no client.

import { setTimeout as delay } from 'node:timers/promises';
import { Chain } from '../../test/kit/chain.js';
import { PROXIES, startContender, type Setup } from '../contenders.js';
import { portsOf, startBeaconNode, startElNode } from '../scripted-nodes.js';
import { many, turns, type Work } from '../work.js';

const BLOCK_MS = 12_000;
/** At this pace V8 is still compiling for the first minutes. */
const WARM_UP_BLOCKS = 10;

async function eightNodes(chain: Chain): Promise<Setup> {
  return {
    el: portsOf(await Promise.all(many(4, (i) => startElNode(`${i}`, chain)))),
    cl: portsOf(await Promise.all(many(4, (i) => startBeaconNode(`${i}`, chain)))),
  };
}

export const start: Work = async (results, { rounds }) => {
  const nodes = await eightNodes(new Chain({ height: 100 }));
  for (const name of turns([...PROXIES, 'floor' as const], rounds)) {
    const startedAt = performance.now();
    const { stop } = await startContender(name, nodes);
    results.add('start to first answer, ms', name, performance.now() - startedAt);
    await stop();
  }
};

export const idle: Work = async (results, { rounds }) => {
  const chain = new Chain({ height: 100 });
  const nodes = await eightNodes(chain);
  const proxies = await Promise.all(PROXIES.map((name) => startContender(name, nodes)));
  for (let block = -WARM_UP_BLOCKS; block < Math.min(rounds, 5); block++) {
    const before = proxies.map(({ cpu }) => cpu());
    chain.mine();
    await delay(BLOCK_MS);
    if (block < 0) continue;
    proxies.forEach(({ name, cpu, residentMb }, i) => {
      const share = (cpu() - (before[i] ?? NaN)) / (BLOCK_MS / 1000);
      results.add('idle with 8 nodes: % of a core', name, share * 100);
      results.add('idle with 8 nodes: resident memory, MB', name, residentMb());
    });
  }
  for (const { name, peakMb, stop } of proxies) {
    results.add('idle with 8 nodes: peak memory, MB', name, peakMb());
    await stop();
  }
};
