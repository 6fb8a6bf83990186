// The built daemon under mixed load, with a random fault every few seconds.
import { randomInt } from 'node:crypto';
import { mkdtempSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { exitOnSignals } from '../kit/process.js';
import { ALLOWED_GROWTH } from './judge-vitals.js';
import { isExact, runSoak, type Outcome } from './run-soak.js';

const MIN_FAULTS_PER_MINUTE = 10;

function readArguments(): { minutes: number; seed: string } {
  try {
    const { values } = parseArgs({
      options: { minutes: { type: 'string', default: '20' }, seed: { type: 'string' } },
    });
    const minutes = Number(values.minutes);
    if (!(minutes >= 0.5 && minutes <= 600)) throw new Error('--minutes must be from 0.5 to 600');
    return { minutes, seed: values.seed ?? String(randomInt(1e9)) };
  } catch (error) {
    console.error(`${(error as Error).message}\nusage: npm run soak -- [--minutes 20] [--seed N]`);
    process.exit(2);
  }
}

/** Prints each check's line. True if all pass. */
function judge(outcome: Outcome, minutes: number): boolean {
  const { faults, problems, declined, calls, streams, trends } = outcome;
  const passes: boolean[] = [];
  const line = (isFine: boolean, name: string, text: string): void => {
    passes.push(isFine);
    console.log(`${isFine ? 'ok  ' : 'FAIL'}  ${name.padEnd(20)}${text}`);
  };
  const onActive = faults.filter((fault) => fault.includes('(active)')).length;
  const isEnough = faults.length >= Math.floor(minutes) * MIN_FAULTS_PER_MINUTE;
  line(isEnough, 'faults', `${faults.length}, of them ${onActive} on the active node`);
  line(problems.length === 0, 'failures', `${problems.length}`);
  for (const [name, { count, longestMs }] of Object.entries(calls)) {
    line(count > 0, name, `${count}, the longest ${Math.round(longestMs)} ms`);
  }
  for (const [name, stream] of Object.entries(streams)) {
    const { seen, missed, repeated, misplaced } = stream;
    const text = `${seen}, missed ${missed}, repeated ${repeated}, misplaced ${misplaced}`;
    line(seen > 0 && isExact(stream), name, text);
  }
  for (const { name, before, after, isFlat } of trends) {
    const unit = name === 'heap' || name === 'buffers' ? ' MiB' : '';
    const [from, to] = [before, after].map((value) => Number(value.toFixed(1)));
    line(isFlat, name, `${from} to ${to}${unit}, allowed +${ALLOWED_GROWTH[name]}`);
  }
  console.log(`\nNew pending-transaction subscriptions that a faulty node declined: ${declined}`);
  return passes.every(Boolean);
}

const { minutes, seed } = readArguments();
exitOnSignals();
console.log(`Soaking for ${minutes} minutes with seed ${seed}`);
const outcome = await runSoak(minutes * 60_000, seed);
console.log();
if (judge(outcome, minutes)) process.exit(0);

const folder = mkdtempSync(join(tmpdir(), 'vixy-soak-'));
writeFileSync(
  join(folder, 'timeline.log'),
  [...outcome.faults, ...outcome.problems].sort().join('\n'),
);
writeFileSync(join(folder, 'vixy.log'), outcome.daemonLog);
console.error(`\n${outcome.problems.slice(0, 10).join('\n')}`);
console.error(
  `Seed ${seed} failed. The faults, the failures and the daemon's log are in ${folder}`,
);
process.exit(1);
