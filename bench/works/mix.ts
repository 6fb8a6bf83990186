// The mix at a steady rate, with subscribers. The contenders take turns before the same node, and
// each turn has one block.

import { setTimeout as delay } from 'node:timers/promises';
import { atRate, failures, message, post, resultOf, waits } from '../calls.js';
import { PROXIES, startContender, type Contender } from '../contenders.js';
import { drawCall, gethChain, scriptedChain, type MixChain } from '../mix.js';
import { median, percentile, type Name, type Results } from '../results.js';
import { LOGS, TOKENS } from '../scripted-nodes.js';
import { subscriber, watch } from '../sockets.js';
import { many, turns, type Work } from '../work.js';

const CALLS_PER_SECOND = 200;
const TURN_MS = 2000;
const WARM_UP_CALLS = 4000;

async function warmUp({ url }: Contender, chain: MixChain): Promise<void> {
  let serial = 0;
  const client = async (): Promise<void> => {
    while (serial < WARM_UP_CALLS) await post(url, await drawCall(chain, serial++));
  };
  await Promise.all(many(4, client));
}

async function turn(contender: Contender, chain: MixChain): Promise<Record<string, number>> {
  const { name, url, cpu } = contender;
  const publish = await chain.prepare();
  const sockets = await Promise.all([
    ...many(TOKENS, () => subscriber(url, 'newHeads')),
    ...chain.tokens.map((address) => subscriber(url, 'logs', { address })),
  ]);
  const notified = watch(sockets)(TOKENS + LOGS);
  const before = cpu();
  const [answers] = await Promise.all([
    atRate(CALLS_PER_SECOND, TURN_MS, async (serial) => post(url, await drawCall(chain, serial))),
    delay(TURN_MS / 4).then(publish),
    notified,
  ]);
  const used = cpu() - before;
  for (const socket of sockets) socket.terminate();
  // geth fails a query for logs now and then, while it indexes a block.
  if (failures(answers) > answers.length / 20) {
    throw new Error(`a call to ${name} failed: ${answers.find(({ isGood }) => !isGood)?.reply}`);
  }
  return {
    'failed calls': failures(answers),
    'median latency, ms': median(waits(answers)),
    'p99 latency, ms': percentile(waits(answers), 0.99),
    '% of a core': (used / (TURN_MS / 1000)) * 100,
  };
}

async function run(label: string, chain: MixChain, rounds: number, results: Results) {
  const names: Name[] = ['direct', ...PROXIES];
  const contenders = await Promise.all(
    names.map((name) => startContender(name, { el: chain.ports })),
  );
  const vixy = contenders.at(-1) as Contender;
  const query = message('eth_getLogs', { fromBlock: chain.known.number });
  if (resultOf<unknown[]>(await post(vixy.url, query)).length !== LOGS) {
    throw new Error(`a block does not have ${LOGS} logs`);
  }
  await warmUp(vixy, chain);
  await turn(vixy, chain);
  for (const contender of turns(contenders, Math.min(rounds, 5))) {
    for (const [row, sample] of Object.entries(await turn(contender, chain))) {
      results.add(`${label}: ${row}`, contender.name, sample);
    }
  }
  for (const { name, peakMb, stop } of contenders) {
    results.add(`${label}: peak memory, MB`, name, peakMb());
    await stop();
  }
}

export const scriptedMix: Work = async (results, { rounds }) =>
  run('mix', await scriptedChain(1), rounds, results);

export const gethMix: Work = async (results, { rounds }) =>
  run('mix on geth', await gethChain(), rounds, results);
