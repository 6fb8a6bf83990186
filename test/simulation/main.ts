import { fork } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { parseArgs } from 'node:util';
import type { Batch, BatchResult } from './run.js';
import type { Counts } from './witness.js';

const USAGE = 'usage: npm run simulate -- [--histories 100000] [--seed N] [--workers N]';
/** Each batch has the next seed, so a run is the same with any number of workers. */
const BATCH_SIZE = 250;
const PROGRESS_EVERY = 5000;

function readOptions(): { histories: number; seed: number; workers: number } {
  const text = { type: 'string' } as const;
  const { values } = parseArgs({ options: { histories: text, seed: text, workers: text } });
  const whole = (name: keyof typeof values, least: number, otherwise: number): number => {
    const value = Number(values[name] ?? otherwise);
    if (Number.isInteger(value) && value >= least && value < 2 ** 31) return value;
    throw new Error(`--${name} must be a whole number from ${least} to ${2 ** 31 - 1}`);
  };
  return {
    histories: whole('histories', 1, 100_000),
    seed: whole('seed', 0, randomInt(2 ** 30)),
    workers: whole('workers', 1, availableParallelism()),
  };
}

async function simulate({ histories, seed, workers }: ReturnType<typeof readOptions>) {
  const batches = Array.from({ length: Math.ceil(histories / BATCH_SIZE) }, (_, i): Batch => {
    return { seed: seed + i, histories: Math.min(BATCH_SIZE, histories - i * BATCH_SIZE) };
  });
  const totals: Counts = {};
  const failures: string[] = [];

  async function work(): Promise<void> {
    const worker = fork(new URL('worker.ts', import.meta.url));
    const died = once(worker, 'exit');
    for (let batch; failures.length === 0 && (batch = batches.shift());) {
      worker.send(batch);
      const lost = { counts: {}, failure: `A worker died in the batch with --seed ${batch.seed}` };
      const [result] = await Promise.race([once(worker, 'message'), died.then(() => [lost])]);
      const { counts, failure } = result as BatchResult;
      for (const [what, count] of Object.entries(counts))
        totals[what] = (totals[what] ?? 0) + count;
      if (failure !== null) failures.push(failure);
      else if ((totals.histories ?? 0) % PROGRESS_EVERY === 0) console.log(`${totals.histories}…`);
    }
    if (worker.connected) worker.disconnect();
    await died;
  }

  console.log(`Simulating ${histories} histories from the seed ${seed}`);
  const started = performance.now();
  await Promise.all(Array.from({ length: Math.min(workers, batches.length) }, work));
  for (const what of Object.keys(totals).sort()) {
    console.log(`${String(Math.round(totals[what] ?? 0)).padStart(10)}  ${what}`);
  }
  const seconds = Math.round((performance.now() - started) / 1000);
  console.log(failures[0] ?? `No violation in ${totals.histories} histories (${seconds} s)`);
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
