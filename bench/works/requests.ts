import { setTimeout as delay } from 'node:timers/promises';
import { CALL } from '../calls.js';
import { startContender, type Contender } from '../contenders.js';
import { NAMES, type Name } from '../results.js';
import { openSocket } from '../sockets.js';
import { startStaticUpstream } from '../static-upstream.js';
import { turns, warmUp, type Work } from '../work.js';
import { wrk, type Load } from '../wrk.js';

const batchOf = (size: number): string =>
  JSON.stringify(Array.from({ length: size }, (_, id) => ({ ...JSON.parse(CALL), id })));
const GET_LOGS = '{"jsonrpc":"2.0","id":1,"method":"eth_getLogs","params":[{"fromBlock":"0x1"}]}';
export const SMALL_CALL: Load = { path: '/', body: CALL, connections: 64 };

async function beforeStaticUpstream(
  names: readonly Name[],
  run: (contenders: Contender[]) => Promise<void>,
): Promise<void> {
  const upstream = await startStaticUpstream();
  const nodes = { el: [upstream.port], cl: [upstream.port] };
  const contenders: Contender[] = [];
  for (const name of names) contenders.push(await startContender(name, nodes));
  await run(contenders);
  for (const one of [...contenders, upstream]) await one.stop();
}

async function warmUpAll(contenders: readonly Contender[], load: Load): Promise<void> {
  for (const { url, name, cpu } of contenders) {
    if (name === 'floor' || name === 'vixy') await warmUp({ cpu }, (time) => wrk(url, load, time));
  }
}

/** CPU time for each request, with as many requests as the contender can take. */
function cost(label: string, unit: 'µs' | 'ms', load: Load, replyBytes?: number): Work {
  const row = `${label}: CPU, ${unit}`;
  return (results, { rounds, seconds }) =>
    beforeStaticUpstream(NAMES.slice(1), async (contenders) => {
      await warmUpAll(contenders, load);
      const count = replyBytes === undefined ? rounds : Math.min(rounds, 5);
      for (const { name, url, cpu } of turns(contenders, count)) {
        const before = cpu();
        const { requests, bytes } = await wrk(url, load, seconds);
        // A large reply that is cut off by the end of the turn has cost its share too.
        const served = replyBytes === undefined ? requests : bytes / replyBytes;
        results.add(row, name, ((cpu() - before) / served) * (unit === 'µs' ? 1e6 : 1e3));
      }
      for (const peer of ['floor', 'HAProxy'] as const) {
        results.compare(`${label}: times ${peer}`, row, results.samples(row, peer), 'ratio');
      }
      for (const one of contenders)
        results.add(`${label}: peak memory, MB`, one.name, one.peakMb());
    });
}

export const smallCall = cost('small call', 'µs', SMALL_CALL);
export const beaconGet = cost('small beacon GET', 'µs', {
  path: '/eth/v1/beacon/headers/head',
  connections: 64,
});
export const batch = cost('batch of 100', 'µs', {
  path: '/',
  body: batchOf(100),
  reply: 'batch100',
  connections: 64,
});
export const largeBatch = cost('batch of 1,000', 'µs', {
  path: '/',
  body: batchOf(1000),
  reply: 'batch1000',
  connections: 64,
});
export const logsReply = cost(
  '5 MB of logs',
  'ms',
  { path: '/', body: GET_LOGS, reply: 'logs', connections: 4 },
  5e6,
);
export const beaconState = cost(
  '300 MB state',
  'ms',
  { path: '/eth/v2/debug/beacon/states/head', connections: 1 },
  300e6,
);

export const latency: Work = (results, { rounds, seconds }) =>
  beforeStaticUpstream(NAMES, async (contenders) => {
    const row = 'one connection: median latency, ms';
    await warmUpAll(contenders, SMALL_CALL);
    for (const { name, url } of turns(contenders, Math.min(rounds, 3))) {
      results.add(row, name, (await wrk(url, { ...SMALL_CALL, connections: 1 }, seconds)).medianMs);
      const paced = await wrk(url, { ...SMALL_CALL, connections: 23, pauseMs: 10 }, seconds);
      results.add('paced: requests a second', name, paced.requests / paced.seconds);
      results.add('paced: p99 latency, ms', name, paced.p99Ms);
    }
    results.compare(
      'one connection: above floor, ms',
      row,
      results.samples(row, 'floor'),
      'difference',
    );
  });

/** As many sockets as wrk has connections, each with one call in flight. */
async function callOverSockets(url: string, seconds: number): Promise<number> {
  const sockets = await Promise.all(Array.from({ length: 64 }, () => openSocket(url)));
  let calls = 0;
  for (const socket of sockets) {
    socket.on('message', (reply: Buffer) => {
      if (!reply.includes('"result"')) throw new Error(`a call failed: ${reply}`);
      calls++;
      socket.send(CALL);
    });
    socket.send(CALL);
  }
  await delay(seconds * 1000);
  for (const socket of sockets) socket.removeAllListeners('message').terminate();
  return calls;
}

export const socketCalls: Work = (results, { rounds, seconds }) =>
  beforeStaticUpstream(['vixy'], async (contenders) => {
    const [overHttp, overSocket] = ['call over HTTP: CPU, µs', 'call over WebSocket: CPU, µs'];
    for (const { url, cpu } of contenders) {
      await warmUp({ cpu }, (time) => wrk(url, SMALL_CALL, time));
      await warmUp({ cpu }, (time) => callOverSockets(url, time));
      for (const row of turns([overHttp, overSocket], rounds)) {
        const before = cpu();
        const calls =
          row === overHttp
            ? (await wrk(url, SMALL_CALL, seconds)).requests
            : await callOverSockets(url, seconds);
        results.add(row, 'vixy', ((cpu() - before) / calls) * 1e6);
      }
    }
    results.compare(
      'call over WebSocket: times HTTP',
      overSocket,
      results.samples(overHttp, 'vixy'),
      'ratio',
    );
  });
