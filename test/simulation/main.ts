// Shares a run's histories out among worker processes, and prints what they counted and found.

import { fork } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { build } from 'esbuild';
import type { Batch, BatchResult } from './run.js';
import type { Counts } from './witness.js';

const USAGE =
  'usage: npm run simulate -- [--histories 100000] [--seed N] [--workers N] [--keep-going] [--only N]';
/** Each batch has the next seed, so a run is the same with any number of workers. */
const BATCH_SIZE = 250;
const PROGRESS_EVERY = 1000;
/** Nearly all that a history allocates dies with it, so a large young generation saves copying. */
const WORKER_FLAGS = [
  '--min-semi-space-size=32',
  '--max-semi-space-size=32',
  '--single-threaded-gc',
];

function readOptions() {
  const text = { type: 'string' } as const;
  const numbers = { histories: text, seed: text, workers: text, only: text };
  const { values } = parseArgs({ options: { ...numbers, 'keep-going': { type: 'boolean' } } });
  const whole = (name: keyof typeof numbers, least: number, otherwise: number): number => {
    const value = Number(values[name] ?? otherwise);
    if (Number.isInteger(value) && value >= least && value < 2 ** 31) return value;
    throw new Error(`--${name} must be a whole number from ${least} to ${2 ** 31 - 1}`);
  };
  const only = values.only === undefined ? undefined : whole('only', 1, 1);
  return {
    histories: only === undefined ? whole('histories', 1, 100_000) : 1,
    seed: whole('seed', 0, randomInt(2 ** 30)),
    workers: whole('workers', 1, availableParallelism()),
    keepsGoing: values['keep-going'],
    only,
  };
}

/** tsx names each closure as it is made, which slows a history down. A plain bundle does not. */
async function bundleWorker(): Promise<string> {
  const path = (name: string): string => fileURLToPath(new URL(name, import.meta.url));
  const outfile = path('../../node_modules/.cache/simulation/worker.mjs');
  const target = { platform: 'node', format: 'esm', packages: 'external' } as const;
  await build({ entryPoints: [path('worker.ts')], bundle: true, outfile, ...target });
  return outfile;
}

async function simulate({ histories, seed, workers, ...how }: ReturnType<typeof readOptions>) {
  const batches = Array.from({ length: Math.ceil(histories / BATCH_SIZE) }, (_, i): Batch => {
    return { ...how, seed: seed + i, histories: Math.min(BATCH_SIZE, histories - i * BATCH_SIZE) };
  });
  const totals: Counts = {};
  const failures: string[] = [];
  const script = await bundleWorker();
  const started = performance.now();
  const seconds = (): number => Math.round((performance.now() - started) / 1000);
  const goesOn = (): boolean => batches.length > 0 && (how.keepsGoing || failures.length === 0);
  let played = 0;

  function note(batch: Batch, result: BatchResult): void {
    for (const [what, count] of Object.entries(result.counts))
      totals[what] = (totals[what] ?? 0) + count;
    failures.push(...result.failures);
    played += batch.histories;
    if (how.keepsGoing) for (const failure of result.failures) console.log(failure);
    if (played % PROGRESS_EVERY === 0 && goesOn())
      console.log(`${played} played, ${failures.length} failed (${seconds()} s)`);
  }

  async function work(): Promise<void> {
    const worker = fork(script, { execArgv: WORKER_FLAGS });
    const died = once(worker, 'exit');
    for (let batch; goesOn() && (batch = batches.shift());) {
      worker.send(batch);
      const lost = {
        counts: {},
        failures: [`A worker died in the batch with --seed ${batch.seed}`],
      };
      const [result] = await Promise.race([once(worker, 'message'), died.then(() => [lost])]);
      note(batch, result as BatchResult);
      if (result === lost) return work();
    }
    if (worker.connected) worker.disconnect();
    await died;
  }

  console.log(`Simulating ${histories} histories from the seed ${seed}`);
  await Promise.all(Array.from({ length: Math.min(workers, batches.length) }, work));
  for (const what of Object.keys(totals).sort()) {
    console.log(`${String(Math.round(totals[what] ?? 0)).padStart(10)}  ${what}`);
  }
  for (const failure of failures) console.log(failure);
  const { histories: passed = 0 } = totals;
  const all = passed + failures.length;
  console.log(
    `${failures.length || 'No'} violation${failures.length > 1 ? 's' : ''} in ${all} histories (${seconds()} s)`,
  );
  return failures.length === 0 ? 0 : 1;
}

let options;
try {
  options = readOptions();
} catch (error) {
  console.error(`${(error as Error).message}\n${USAGE}`);
  process.exit(2);
}
process.exitCode = await simulate(options);
