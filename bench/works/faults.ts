// One of three nodes gets a fault, while clients read state at a steady rate and one follows heads.
// Each contender has its own nodes. The load is light, so several faults run at the same time.

import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setTimeout as delay } from 'node:timers/promises';
import type { WebSocket } from 'ws';
import { Chain, quantity, TOKEN } from '../../test/kit/chain.js';
import type { ElNode } from '../../test/kit/nodes.js';
import { atRate, failures, message, post, resultOf, waits, type Timing } from '../calls.js';
import { PROXIES, startContender } from '../contenders.js';
import { fork, NODE_FAULTS, type NodeFault } from '../node-faults.js';
import { median, percentile, sum, type Name, type Results } from '../results.js';
import { portsOf, startElNode } from '../scripted-nodes.js';
import { openSocket, subscribe } from '../sockets.js';
import { many, type Work } from '../work.js';

const CALLS_PER_SECOND = 20;
/** The load's own delays count as waits, so a run with a longer one says nothing. */
const MAX_STALL_MS = 500;
const STALL = 'longest stall of the load itself, ms';
/** An answer is stale if it is from a fork, or from a block that was replaced longer ago. */
const STALE_MS = 1000;

interface Case {
  readonly fault?: NodeFault;
  readonly isOnStandby?: boolean;
  /** One call in ten takes up to 5 s on every node. */
  readonly hasSlowQueries?: boolean;
  readonly blockMs?: number;
  readonly faultMs?: number;
}

const claimHeight: NodeFault = ({ logic }) => {
  logic.overstatesBy = 40;
  return () => (logic.overstatesBy = 0);
};

const CASES: Record<string, Case> = {
  ...Object.fromEntries(Object.entries(NODE_FAULTS).map(([name, fault]) => [name, { fault }])),
  killed: { fault: NODE_FAULTS.killed, faultMs: 2000 },
  'stops following': { fault: NODE_FAULTS['stops following'], blockMs: 12_000, faultMs: 20_000 },
  'a standby leads on a fork': { fault: fork(40), isOnStandby: true },
  'a standby claims a height': { fault: claimHeight, isOnStandby: true },
  'no fault, slow queries': { hasSlowQueries: true },
  'hangs, slow queries': { fault: NODE_FAULTS['hangs on calls'], hasSlowQueries: true },
};

/** Subscribes again whenever its socket closes, as a careful client would. */
async function followHeads(url: string, seen: Set<string>, signal: AbortSignal): Promise<void> {
  let socket: WebSocket | undefined;
  signal.addEventListener('abort', () => socket?.terminate());
  const connect = async (): Promise<void> => {
    socket = await openSocket(url);
    socket.on('close', again).on('message', (text) => {
      seen.add(JSON.parse(String(text)).params?.result.hash);
    });
    await subscribe(socket, 'newHeads');
  };
  const again = (): void => void delay(100).then(() => signal.aborted || connect().catch(again));
  await connect();
}

/** A call's data says how long it takes, and its result on which block it ran. */
function serveReads(node: ElNode): void {
  node.server.isRecording = true;
  node.interceptCall(async ({ method, params: [read] }) => {
    if (method !== 'eth_call') return undefined;
    const [ms, result] = [Number((read as { data: string }).data), node.view.head.hash];
    return ms > 0 ? delay(ms, { result }) : { result };
  });
}

const readsSentTo = ({ server }: ElNode): number =>
  server.requests.filter(({ body }) => body.includes('"eth_call"')).length;

/** Starts the nodes and the contender, and gives the trial, which begins when all are ready. */
async function prepare(label: string, name: Name, results: Results): Promise<() => Promise<void>> {
  const { fault, isOnStandby, hasSlowQueries, ...times } = CASES[label] as Case;
  const { blockMs = 1000, faultMs = 12_000 } = times;
  const chain = new Chain({ height: 100 });
  const nodes = await Promise.all(many(3, (i) => startElNode(`node ${i}`, chain)));
  nodes.forEach(serveReads);
  const { url, stop } = await startContender(name, { el: portsOf(nodes), expectsFaults: true });
  const [seen, following] = [new Set<string>(), new AbortController()];
  await followHeads(url, seen, following.signal);

  const replacedAt = new Map([[chain.head.hash, Infinity]]);
  const mine = (): void => {
    replacedAt.set(chain.head.hash, performance.now());
    replacedAt.set(chain.mine().hash, Infinity);
  };
  const read = async (serial: number): Promise<Timing & { isStale: boolean }> => {
    const ms = hasSlowQueries && serial % 10 === 0 ? 5000 - ((serial * 50) % 5000) : 0;
    const startedAt = performance.now();
    const answer = await post(
      url,
      message('eth_call', { to: TOKEN, data: quantity(ms) }, 'latest'),
    );
    const isStale =
      answer.isGood && startedAt - (replacedAt.get(resultOf(answer)) ?? -Infinity) > STALE_MS;
    // The time that an honest query takes is no wait.
    return { ms: answer.ms - ms, isGood: answer.isGood, isStale };
  };

  return async () => {
    const mining = setInterval(mine, 1000);
    await atRate(CALLS_PER_SECOND, hasSlowQueries ? 4000 : 2500, read);
    if (readsSentTo(nodes[0] as ElNode) === 0)
      throw new Error(`${name} does not use the first node`);
    clearInterval(mining);
    for (const { server } of nodes) server.requests.length = 0;

    const from = chain.head.number + 1;
    fault?.(nodes[isOnStandby ? 1 : 0] as ElNode);
    const blocks = delay(500).then(() => atRate(1000 / blockMs, faultMs, async () => mine()));
    const reads = await atRate(CALLS_PER_SECOND, faultMs, read);
    await blocks;
    const missed = (): number =>
      many(chain.head.number - from + 1, (i) => chain.at(from + i)).filter(
        ({ hash }) => !seen.has(hash),
      ).length;
    if (missed() > 0) await delay(2000);

    const note = (row: string, sample: number): void =>
      results.add(`${label}: ${row}`, name, sample);
    const share = (count: number): number => (count / reads.length) * 100;
    const calls = nodes.map(readsSentTo);
    note('failed, %', share(failures(reads)));
    note('stale, %', share(reads.filter(({ isStale }) => isStale).length));
    note('median wait, ms', median(waits(reads)));
    note('p99 wait, ms', percentile(waits(reads), 0.99));
    note('longest wait, ms', Math.max(...waits(reads)));
    note('sent to standbys, %', share(sum(calls.slice(1))));
    note('sent twice, %', share(Math.max(0, sum(calls) - reads.length)));
    note('missed heads', missed());
    following.abort();
    await stop();
    for (const { server } of nodes) server.kill();
  };
}

/** The trials begin a little apart, so that their calls and blocks do not come in step. */
async function sideBySide(labels: readonly string[], results: Results): Promise<void> {
  const trials: (() => Promise<void>)[] = [];
  for (const label of labels) {
    for (const name of PROXIES) trials.push(await prepare(label, name, results));
  }
  const stalls = monitorEventLoopDelay();
  stalls.enable();
  await Promise.all(trials.map((trial, i) => delay(i * 53).then(trial)));
  stalls.disable();
  results.add(STALL, 'direct', stalls.max / 1e6);
}

export const faults: Work = async (results, { rounds, only, cases }) => {
  const labels = Object.keys(CASES).filter((label) => label.includes(only));
  const others = labels.filter((label) => label !== 'killed');
  for (let round = 0; round < Math.min(rounds, 3); round++) {
    // A kill costs milliseconds, which other daemons on the same core would drown.
    if (labels.includes('killed')) await sideBySide(['killed'], results);
    for (let first = 0; first < others.length; first += cases) {
      await sideBySide(others.slice(first, first + cases), results);
    }
  }
  if (Math.max(...results.samples(STALL, 'direct')) > MAX_STALL_MS) {
    throw new Error('the machine is too busy for these waits to count; try a lower --cases');
  }
};
