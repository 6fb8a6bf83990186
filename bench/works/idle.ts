import { setTimeout as delay } from 'node:timers/promises';
import { BeaconNode } from '../../test/kit/nodes.js';
import { Chain } from '../../test/kit/chain.js';
import { startContender } from '../contenders.js';
import { startElNode } from '../start-el-node.js';
import type { Work } from '../work.js';

const BLOCK_MS = 12_000;
/** At this pace V8 is still compiling for the first minutes. */
const WARM_UP_BLOCKS = 10;

/** Four nodes in each layer, a block every 12 s, and no client. */
export const idle: Work = async (results, { rounds }) => {
  const chain = new Chain({ height: 100 });
  const names = ['a', 'b', 'c', 'd'];
  const el = await Promise.all(names.map((name) => startElNode(name, chain)));
  const cl = names.map((name) => new BeaconNode(name, chain));
  await Promise.all(cl.map(({ server }) => server.start()));
  const nodes = {
    el: el.map(({ server }) => server.port),
    cl: cl.map(({ server }) => server.port),
  };

  for (let round = 0; round < rounds; round++) {
    const startedAt = performance.now();
    const { stop } = await startContender('vixy', nodes);
    results.add('start to first answer, ms', 'vixy', performance.now() - startedAt);
    await stop();
  }
  const vixy = await startContender('vixy', nodes);
  for (let block = -WARM_UP_BLOCKS; block < Math.min(rounds, 5); block++) {
    const before = vixy.cpu();
    chain.mine();
    await delay(BLOCK_MS);
    const share = (vixy.cpu() - before) / (BLOCK_MS / 1000);
    if (block >= 0) results.add('idle with 8 nodes: % of a core', 'vixy', share * 100);
  }
  results.add('idle with 8 nodes: peak memory, MB', 'vixy', vixy.peakMb());
  await vixy.stop();
  for (const { server } of [...el, ...cl]) server.kill();
};
