// Many clients on one proxy, with blocks of mainnet's size: filters that are all polled at once,
// subscriptions by topic, and what a client with slow calls does to the others.

import { once } from 'node:events';
import { request, type IncomingMessage } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { setTimeout as delay } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { Worker } from 'node:worker_threads';
import type { WebSocket } from 'ws';
import { Chain, hashOf, TRANSFER, type LogCriteria } from '../../test/kit/chain.js';
import type { ElNode } from '../../test/kit/nodes.js';
import { until } from '../../test/kit/until.js';
import { CALL, message } from '../calls.js';
import { PROXIES, startContender, type Contender } from '../contenders.js';
import type { Name, Results } from '../results.js';
import { FULL_BLOCK, LOGS, startElNode, token, TOKENS, wallet } from '../scripted-nodes.js';
import { openSocket, subscribe, watch } from '../sockets.js';
import { many, type Work } from '../work.js';

const POLLED_BLOCKS = 20;
const WARM_UP_BLOCKS = 3;
const BLOCKS = 5;
const SUBSCRIPTIONS_PER_SOCKET = 100;
const SLOW_CALLS = 2000;
const SLOW_CALL_MS = 5000;

interface Stage {
  readonly chain: Chain;
  readonly node: ElNode;
  readonly proxy: Contender;
  /** Opens a socket that is closed with the stage. */
  connect(): Promise<WebSocket>;
  note(row: string, sample: number): void;
}

/** On a connection of its own. */
async function post(url: string, body: string): Promise<IncomingMessage> {
  const headers = { 'content-type': 'application/json' };
  const sent = request(url, { method: 'POST', headers, agent: false }).end(body);
  const [response] = (await once(sent, 'response')) as [IncomingMessage];
  return response;
}

async function call<T>(url: string, body: string): Promise<T | undefined> {
  return (JSON.parse(String(await buffer(await post(url, body)))) as { result?: T }).result;
}

/** Runs `work`, and gives the longest wait for /health meanwhile. */
async function longestHealthWait(url: string, work: () => Promise<void>): Promise<number> {
  const worker = new Worker(new URL('../health-watch.js', import.meta.url), {
    workerData: url,
    execArgv: [],
  });
  await once(worker, 'message');
  let longest = 0;
  worker.on('message', (ms: number) => (longest = Math.max(longest, ms)));
  await work();
  await once(worker, 'message');
  await worker.terminate();
  return longest;
}

async function polls(stage: Stage, count: number, kinds: readonly LogCriteria[]): Promise<void> {
  const { chain, proxy, note } = stage;
  const install = (i: number): Promise<string | undefined> =>
    call(proxy.url, message('eth_newFilter', kinds[i % kinds.length]));
  const poll = (id: unknown): Promise<IncomingMessage> =>
    post(proxy.url, message('eth_getFilterChanges', id));
  const samples = await Promise.all(many(kinds.length, install));
  const ids: (string | undefined)[] = [];
  while (ids.length < count) ids.push(...(await Promise.all(many(100, install))));

  const from = chain.head.number + 1;
  const socket = await stage.connect();
  await subscribe(socket, 'logs', { topics: [TRANSFER, null, wallet(0)] });
  for (let block = 0; block < POLLED_BLOCKS; block++) {
    chain.mine(1, FULL_BLOCK);
    await once(socket, 'message');
  }
  // One reply of each kind is checked against the chain, and the crowd's are compared with those.
  const expected = await Promise.all(samples.map(async (id) => buffer(await poll(id))));
  expected.forEach((reply, i) => {
    const { result } = JSON.parse(String(reply)) as { result: unknown };
    if (!isDeepStrictEqual(result, chain.getLogs(kinds[i], from))) throw new Error('wrong logs');
  });
  const isWhole = async (id: unknown, wanted: Buffer = Buffer.alloc(0)): Promise<boolean> => {
    let [at, isSame] = [0, true];
    const response = (await poll(id)).on('data', (chunk: Buffer) => {
      isSame &&= chunk.equals(wanted.subarray(at, (at += chunk.length)));
    });
    await once(response, 'end');
    return isSame && at === wanted.length;
  };

  const cpuBefore = proxy.cpu();
  const health = await longestHealthWait(proxy.url, async () => {
    const startedAt = performance.now();
    const whole = await Promise.all(
      ids.map((id, i) => isWhole(id, expected[i % kinds.length]).catch(() => false)),
    );
    note('replies that lack a log', whole.filter((is) => !is).length);
    note('last is served, ms', performance.now() - startedAt);
  });
  note('CPU, ms', (proxy.cpu() - cpuBefore) * 1000);
  note('longest wait for /health, ms', health);
  note('peak memory, MB', proxy.peakMb());
}

async function topicSubscriptions(stage: Stage, count: number): Promise<void> {
  const { chain, proxy, note } = stage;
  const sockets = await Promise.all(many(count / SUBSCRIPTIONS_PER_SOCKET, stage.connect));
  const arrival = watch(sockets);
  const subscribed = arrival(count);
  // As many subscriptions have a log in each block, in proportion, however large the crowd is.
  for (let i = 0; i < count; i++) {
    const criteria = { topics: [TRANSFER, null, wallet(i % 5000)] };
    sockets[i % sockets.length]?.send(message('eth_subscribe', 'logs', criteria));
    if (i % 5000 === 4999) await delay(200);
  }
  await subscribed;

  const serveBlocks = async (blocks: number): Promise<void> => {
    for (let block = 0; block < blocks; block++) {
      const arrived = arrival((count / 5000) * LOGS);
      chain.mine(1, FULL_BLOCK);
      await arrived;
    }
  };
  await serveBlocks(WARM_UP_BLOCKS);
  const health = await longestHealthWait(proxy.url, async () => {
    const cpuBefore = proxy.cpu();
    await serveBlocks(BLOCKS);
    note('CPU a block, ms', ((proxy.cpu() - cpuBefore) * 1000) / BLOCKS);
  });
  note('longest wait for /health, ms', health);
  note('peak memory, MB', proxy.peakMb());
}

/** The slow calls come from `sockets` clients. Each takes the node `ms`, or with null for ever. */
async function besideSlowCalls(
  stage: Stage,
  slow: { method: string; params: unknown; sockets: number; ms: number | null },
): Promise<void> {
  const { chain, node, proxy, note } = stage;
  node.interceptCall(({ method, params }) => {
    if (method !== slow.method || !isDeepStrictEqual(params, [slow.params])) return undefined;
    return slow.ms === null ? new Promise(() => {}) : delay(slow.ms, { result: [] });
  });
  const subscriber = await stage.connect();
  await subscribe(subscriber, 'logs', { topics: [TRANSFER, null, wallet(0)] });
  const minedAt: number[] = [];
  const logDelays: number[] = [];
  subscriber.on('message', () => {
    logDelays.push(performance.now() - (minedAt[logDelays.length] ?? NaN));
  });

  const sockets = await Promise.all(many(slow.sockets, stage.connect));
  for (let i = 0; i < SLOW_CALLS; i++) {
    sockets[i % sockets.length]?.send(message(slow.method, slow.params));
  }
  const timedCall = async (): Promise<{ ms: number; isFailed: boolean }> => {
    const startedAt = performance.now();
    const result = await call(proxy.url, CALL).catch(() => undefined);
    return { ms: performance.now() - startedAt, isFailed: result === undefined };
  };
  // For 6 s, which outlasts the first wave of slow calls: five calls and a block each second.
  const calls: ReturnType<typeof timedCall>[] = [];
  for (let step = 1; step <= 30; step++) {
    await delay(200);
    if (step % 5 === 0) {
      minedAt.push(performance.now());
      chain.mine(1, FULL_BLOCK);
    }
    calls.push(timedCall());
  }
  const done = await Promise.all(calls);
  await until(() => logDelays.length === minedAt.length, 'the logs of every block');
  note("another client's longest call, ms", Math.max(...done.map(({ ms }) => ms)));
  note("another client's failed calls", done.filter(({ isFailed }) => isFailed).length);
  note('longest delay of a log, ms', Math.max(...logDelays));
}

const EACH_TOKEN = many(TOKENS, (i) => ({ address: token(i) }));
const BACKFILL = { method: 'eth_getLogs', params: { fromBlock: '0x1', toBlock: '0x2' } };
const TRACE = { method: 'debug_traceTransaction', params: hashOf('hangs') };

const CASES: Record<string, (stage: Stage) => Promise<void>> = {
  '200 polls of all logs': (stage) => polls(stage, 200, [{}]),
  '200 polls of one token': (stage) => polls(stage, 200, EACH_TOKEN),
  '2,000 polls of one token': (stage) => polls(stage, 2000, EACH_TOKEN),
  '5,000 topic subscriptions': (stage) => topicSubscriptions(stage, 5000),
  '50,000 topic subscriptions': (stage) => topicSubscriptions(stage, 50_000),
  'beside 2,000 slow calls': (stage) =>
    besideSlowCalls(stage, { ...BACKFILL, sockets: 1, ms: SLOW_CALL_MS }),
  'beside a method that hangs': (stage) =>
    besideSlowCalls(stage, { ...TRACE, sockets: 100, ms: null }),
};

/** Each case has a new proxy, so that its peak memory is its own. */
async function runCase(label: string, name: Name, results: Results): Promise<void> {
  const chain = new Chain({ height: 100 });
  const node = await startElNode('node', chain);
  const proxy = await startContender(name, { el: [node.server.port] });
  const sockets: WebSocket[] = [];
  const connect = async (): Promise<WebSocket> => {
    const socket = await openSocket(proxy.url);
    sockets.push(socket);
    return socket;
  };
  const note = (row: string, sample: number): void => results.add(`${label}: ${row}`, name, sample);
  await CASES[label]?.({ chain, node, proxy, connect, note });
  for (const socket of sockets) socket.terminate();
  await proxy.stop();
  node.server.kill();
}

export const crowds: Work = async (results, { only }) => {
  for (const label of Object.keys(CASES).filter((one) => one.includes(only))) {
    // A peer leaves filters and matching to the node, so those cases would time the scripted node.
    const names = label.startsWith('beside') ? PROXIES : (['vixy'] as const);
    for (const name of names) await runCase(label, name, results);
  }
};
