// vixy's resident memory over a long run of the mix, with subscribers that come and go, filters,
// beacon clients, and a fault on one of the nodes in every minute.

import { setTimeout as delay } from 'node:timers/promises';
import { request } from 'undici';
import type { ElNode } from '../../test/kit/nodes.js';
import { atRate, failures, message, post, resultOf } from '../calls.js';
import { startContender } from '../contenders.js';
import { drawCall, scriptedChain } from '../mix.js';
import { NODE_FAULTS, type NodeFault } from '../node-faults.js';
import { median } from '../results.js';
import { portsOf, startBeaconNode } from '../scripted-nodes.js';
import { subscriber } from '../sockets.js';
import { many, type Work } from '../work.js';

const CALLS_PER_SECOND = 50;
const BLOCK_MS = 12_000;
const BLOCKS_PER_MINUTE = 60_000 / BLOCK_MS;
const FAULT_MS = 20_000;
const FAULTS: readonly NodeFault[] = Object.values(NODE_FAULTS);

export const memory: Work = async (results, { minutes }) => {
  const mix = await scriptedChain(3);
  const beacons = await Promise.all(many(2, (i) => startBeaconNode(`beacon ${i}`, mix.chain)));
  const vixy = await startContender('vixy', { el: mix.ports, cl: portsOf(beacons) });
  const { url } = vixy;
  const get = (path: string): Promise<string> =>
    request(url + path).then(({ body }) => body.text());
  const note = (row: string, sample: number): void => results.add(`memory: ${row}`, 'vixy', sample);

  const subscribers = () =>
    Promise.all([
      ...many(10, () => subscriber(url, 'newHeads')),
      ...mix.tokens.map((address) => subscriber(url, 'logs', { address })),
    ]);
  const lasting = await subscribers();
  const filters = await Promise.all(
    mix.tokens.map(async (address) =>
      resultOf(await post(url, message('eth_newFilter', { address }))),
    ),
  );
  const events = await request(`${url}/eth/v1/events?topics=head,block`, { bodyTimeout: 0 });
  events.body.on('error', () => {}).resume();

  async function oneBlock(): Promise<number> {
    const passing = await subscribers();
    await (
      await mix.prepare()
    )();
    const calls = await atRate(CALLS_PER_SECOND, BLOCK_MS, async (serial) => {
      if (serial % 10 === 0) await get('/eth/v1/beacon/headers/head');
      return post(url, await drawCall(mix, serial));
    });
    const polls = await Promise.all(
      filters.map((id) => post(url, message('eth_getFilterChanges', id))),
    );
    await get('/metrics');
    for (const socket of passing) socket.terminate();
    const answers = [...calls, ...polls];
    const bad = answers.find(({ isGood }) => !isGood);
    if (bad) console.error(`a call failed: ${bad.reply.subarray(0, 300)}`);
    return failures(answers);
  }

  async function breakActiveNode(minute: number): Promise<void> {
    const index = Number(JSON.parse(await get('/status')).el_active.split('-')[1]);
    const mend = FAULTS[minute % FAULTS.length]?.(mix.nodes[index] as ElNode);
    const beacon = beacons[minute % beacons.length]?.server;
    if (minute % 3 === 0) beacon?.kill();
    await delay(FAULT_MS);
    await Promise.all([mend?.(), beacon?.start()]);
  }

  let failed = 0;
  for (let minute = 0; minute < minutes; minute++) {
    const fault = breakActiveNode(minute);
    const samples: number[] = [];
    for (let block = 0; block < BLOCKS_PER_MINUTE; block++) {
      failed += await oneBlock();
      samples.push(vixy.residentMb());
    }
    await fault;
    note('resident in each minute, MB', median(samples));
    console.error(`minute ${minute + 1}: ${median(samples).toFixed(0)} MB, ${failed} failed calls`);
  }

  const byMinute = results.samples('memory: resident in each minute, MB', 'vixy');
  ['first', 'middle', 'last'].forEach((third, i) => {
    const part = byMinute.slice((i * minutes) / 3, ((i + 1) * minutes) / 3);
    note(`resident in the ${third} third, MB`, median(part));
  });
  note('peak, MB', vixy.peakMb());
  note('failed calls', failed);
  note('sockets lost', lasting.filter((socket) => socket.readyState !== socket.OPEN).length);
  await vixy.stop();
};
