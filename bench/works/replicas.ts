// What a shared store adds: one daemon with none, and one, two and three replicas on a real Valkey.

import { setTimeout as delay } from 'node:timers/promises';
import { Redis as Valkey } from 'iovalkey';
import { startValkey } from '../../test/kit/real/valkey.js';
import { CALL, message, post, resultOf } from '../calls.js';
import { startContender, type Contender } from '../contenders.js';
import { scriptedChain } from '../mix.js';
import { median, sum, type Results } from '../results.js';
import { subscriber } from '../sockets.js';
import { startStaticUpstream } from '../static-upstream.js';
import { many, turns, warmUp, type Work } from '../work.js';
import { wrk } from '../wrk.js';
import { SMALL_CALL } from './requests.js';

const SIZES = { 'no store': 0, '1 replica': 1, '2 replicas': 2, '3 replicas': 3 };
const BLOCK_MS = 2000;
const BLOCKS = 5;

interface Group {
  readonly replicas: readonly Contender[];
  note(row: string, sample: number): void;
  /** The commands that the store has run, and the CPU seconds of the store and all replicas. */
  used(): Promise<{ commands: number; cpu: number }>;
  stop(): Promise<void>;
}

async function startGroup(label: string, size: number, el: readonly number[], results: Results) {
  const store = size > 0 ? await startValkey() : null;
  const client = store && new Valkey(store.url);
  const settings = store ? { 'state.url': store.url } : {};
  const replicas: Contender[] = [];
  while (replicas.length < Math.max(size, 1)) {
    replicas.push(await startContender('vixy', { el, settings }));
  }
  return {
    replicas,
    note: (row, sample) => results.add(`${label}: ${row}`, 'vixy', sample),
    async used() {
      const info = (await client?.info()) ?? '';
      const field = (name: string): number =>
        Number(new RegExp(`${name}:(.*)`).exec(info)?.[1] ?? 0);
      const cpus = [
        field('used_cpu_sys'),
        field('used_cpu_user'),
        ...replicas.map(({ cpu }) => cpu()),
      ];
      return { commands: field('total_commands_processed'), cpu: sum(cpus) };
    },
    async stop() {
      for (const replica of replicas) await replica.stop();
      client?.disconnect();
      await store?.stop();
    },
  } satisfies Group;
}

/** One replica gets all the calls, and the CPU of the others and of the store counts too. */
async function costOfCalls(results: Results, rounds: number, seconds: number): Promise<void> {
  const upstream = await startStaticUpstream();
  const groups: Group[] = [];
  for (const [label, size] of Object.entries(SIZES)) {
    groups.push(await startGroup(label, size, [upstream.port], results));
  }
  const load = ({ replicas }: Group, time: number) => wrk(replicas[0]?.url ?? '', SMALL_CALL, time);
  for (const group of groups)
    await warmUp(group.replicas[0] as Contender, (time) => load(group, time));
  for (const group of turns(groups, rounds)) {
    const before = await group.used();
    const { requests } = await load(group, seconds);
    const after = await group.used();
    group.note('CPU a small call, µs', ((after.cpu - before.cpu) / requests) * 1e6);
    group.note('store commands a second', (after.commands - before.commands) / seconds);
  }
  for (const label of Object.keys(SIZES).slice(1)) {
    const alone = results.samples('no store: CPU a small call, µs', 'vixy');
    results.compare(`${label}: times no store`, `${label}: CPU a small call, µs`, alone, 'ratio');
  }
  for (const one of [...groups, upstream]) await one.stop();
}

/** Each replica has a subscriber to logs, and the calls go to the replicas in turn. */
async function onScriptedNodes(label: string, size: number, results: Results) {
  const mix = await scriptedChain(2);
  const group = await startGroup(label, size, mix.ports, results);
  const urls = group.replicas.map(({ url }) => url);
  const address = mix.tokens[0];
  const sockets = await Promise.all(urls.map((url) => subscriber(url, 'logs', { address })));

  async function countNodeLoad(): Promise<void> {
    const counts = mix.nodes.map((node) => {
      const count = { calls: 0 };
      node.server.intercept(() => void count.calls++);
      return count;
    });
    for (let block = 0; block < BLOCKS; block++) {
      mix.chain.mine();
      await delay(BLOCK_MS);
    }
    const [active = NaN, standby = NaN] = counts.map(
      ({ calls }) => calls / ((BLOCKS * BLOCK_MS) / 1000),
    );
    group.note('own requests a second, active node', active);
    group.note('own requests a second, standby', standby);
  }

  async function timeCalls(rounds: number): Promise<void> {
    const filter = resultOf(await post(urls[0] ?? '', message('eth_newFilter', { address })));
    const { sender } = mix;
    const kinds: Record<string, () => Promise<string> | string> = {
      call: () => CALL,
      'filter poll': async () => {
        // A poll writes to the store only if it moves the filter.
        mix.chain.mine();
        await delay(20);
        return message('eth_getFilterChanges', filter);
      },
      transaction: async () =>
        message('eth_sendRawTransaction', await sender.sign({ to: sender.address })),
    };
    for (const [kind, make] of Object.entries(kinds)) {
      for (let round = -1; round < rounds; round++) {
        const times: number[] = [];
        for (const url of many(18, (i) => urls[i % urls.length] ?? '')) {
          const { ms, isGood, reply } = await post(url, await make());
          if (!isGood) throw new Error(`${label}: a ${kind} failed: ${reply}`);
          times.push(ms);
        }
        if (round >= 0) group.note(`${kind}, ms`, median(times));
      }
    }
    for (const socket of sockets) socket.terminate();
    await group.stop();
  }
  return { countNodeLoad, timeCalls };
}

export const replicas: Work = async (results, { rounds, seconds }) => {
  const few = Math.min(rounds, 5);
  await costOfCalls(results, few, seconds);
  const trials = [];
  for (const [label, size] of Object.entries(SIZES)) {
    trials.push(await onScriptedNodes(label, size, results));
  }
  // A feed that has just started fetches some history.
  await delay(BLOCK_MS);
  await Promise.all(trials.map(({ countNodeLoad }) => countNodeLoad()));
  for (const { timeCalls } of trials) await timeCalls(few);
};
