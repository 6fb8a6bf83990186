import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Child } from '../kit/process.js';
import type { Comparison } from '../kit/oracles.js';
import { SocketClient } from '../kit/clients.js';
import { startDaemon } from '../kit/daemon.js';
import { until } from '../kit/until.js';
import { churn } from './churn.js';
import { Faults } from './faults.js';
import { Followers } from './followers.js';
import { judgeHandles, judgeMemory, type Trend, type Vitals } from './judge-vitals.js';
import { Random } from './random.js';
import { requests } from './requests.js';
import { SoakNetwork } from './soak-network.js';

const SAMPLES = 120;
/** The scripted nodes let a spare connection stay for two minutes. */
const REST = { timeoutMs: 150_000 };

export interface Outcome {
  readonly faults: readonly string[];
  readonly problems: readonly string[];
  /** New subscriptions to pending transactions that a faulty active node would not open. */
  readonly declined: number;
  readonly calls: Readonly<Record<string, { count: number; longestMs: number }>>;
  readonly streams: Readonly<Record<string, Comparison>>;
  readonly trends: readonly Trend[];
  readonly daemonLog: string;
}

export const isExact = ({ missed, repeated, misplaced }: Comparison): boolean =>
  missed + repeated + misplaced === 0;

async function sample({ process: daemon }: Child): Promise<Vitals> {
  daemon.send('sample');
  const [vitals] = await once(daemon, 'message', { signal: AbortSignal.timeout(30_000) });
  return vitals as Vitals;
}

export async function runSoak(durationMs: number, seed: string): Promise<Outcome> {
  const stop = new AbortController();
  const problems: string[] = [];
  const onProblem = (problem: unknown): void => {
    problems.push(`${new Date().toISOString()} ${String(problem).slice(0, 600)}`);
    if (problems.length >= 100) stop.abort();
  };
  const network = new SoakNetwork();
  await network.start();
  const daemon = await startDaemon({
    config: network.config,
    nodeFlags: ['--expose-gc', '--import', new URL('report-vitals.js', import.meta.url).href],
    stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
  });
  void daemon.program.exited.then(() => stop.abort());
  await daemon.allHealthy();
  const socket = await SocketClient.connect(`${daemon.wsUrl}/el/ws`, { onProblem });
  const followers = new Followers(network.chains, daemon.url, onProblem);
  await followers.start(socket);
  const beforeLoad = await sample(daemon.program);

  const calls: Record<string, { count: number; longestMs: number }> = {};
  const repeat = async (
    name: string,
    pauseMs: number,
    work: () => Promise<void>,
  ): Promise<void> => {
    const tally = (calls[name] ??= { count: 0, longestMs: 0 });
    for (; !stop.signal.aborted; await sleep(pauseMs)) {
      const start = performance.now();
      await work().catch((error: unknown) => onProblem(`${name}: ${String(error)}`));
      tally.count++;
      tally.longestMs = Math.max(tally.longestMs, performance.now() - start);
    }
  };

  const faults = new Faults(network, daemon, new Random(`${seed} faults`), onProblem);
  const samples: Vitals[] = [];
  const watch = async (): Promise<void> => {
    const end = performance.now() + durationMs;
    while (performance.now() < end && !stop.signal.aborted) {
      await sleep(Math.max(500, durationMs / SAMPLES));
      const vitals = await sample(daemon.program);
      if (samples.push(vitals) % 10 !== 0) continue;
      const { heap, sockets, timers } = vitals;
      console.log(
        `${(process.uptime() / 60).toFixed(1).padStart(5)} min  faults ${faults.history.length}  ` +
          `problems ${problems.length}  heap ${heap.toFixed(1)} MiB  sockets ${sockets}  timers ${timers}`,
      );
    }
  };

  const random = new Random(`${seed} load`);
  const kinds = Object.entries(requests(network, daemon.http, socket, random));
  let declined = 0;
  const visit = (): Promise<void> => churn(network, daemon, random, onProblem, () => declined++);
  const twice = <T>(make: () => T): T[] => [make(), make()];
  network.keepMining(new Random(`${seed} blocks`));
  await Promise.all([
    ...kinds.flatMap(([name, request]) => twice(() => repeat(name, 150, request))),
    ...twice(() => repeat('short visit', 100, visit)),
    repeat('filter poll', 300, () => followers.poll()),
    faults.run(stop.signal).catch(onProblem),
    watch()
      .catch(onProblem)
      .finally(() => stop.abort()),
  ]);
  network.stopMining();

  const hasSettled = async (): Promise<boolean> => {
    await followers.poll().catch(onProblem);
    return problems.length >= 100 || Object.values(followers.compare()).every(isExact);
  };
  // What still differs by then is counted below.
  await until(hasSettled, 'the streams to settle', { timeoutMs: 20_000 }).catch(() => undefined);
  let handles: Trend[] = [];
  const isAtRest = async (): Promise<boolean> => {
    handles = judgeHandles(beforeLoad, await sample(daemon.program));
    return handles.every(({ isFlat }) => isFlat);
  };
  await until(isAtRest, 'the spare connections to close', REST).catch(onProblem);
  followers.close();
  socket.close('politely');
  daemon.program.signal('SIGTERM');
  const code = await Promise.race([daemon.program.exited, sleep(30_000, 'nothing in 30 s')]);
  if (code !== 0) onProblem(`vixy exited with ${code}`);
  await daemon.close();
  return {
    faults: faults.history,
    problems,
    declined,
    calls,
    streams: followers.compare(),
    trends: [...judgeMemory(samples), ...handles],
    daemonLog: daemon.program.output,
  };
}
