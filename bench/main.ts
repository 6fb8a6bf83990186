// Runs the chosen works, each in a process of its own, and saves each one's rounds as it ends.

import { fork, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { cpus } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { exitOnSignals } from '../test/kit/process.js';
import { drawPage, PUBLISHED_FILE } from './page.js';
import { Results, writeRecord, type WorkRecord } from './results.js';
import { ON_REQUEST, WORKS } from './works.js';

const USUAL = Object.keys(WORKS).filter((name) => !ON_REQUEST.includes(name));
const USAGE = `usage: npm run bench -- [OPTION...] [WORK...]

  --rounds N    rounds of each work; the long ones take fewer (5)
  --seconds N   a contender's turn under load (1)
  --sockets N   the crowd of "heads" and "restart" (10000)
  --minutes N   the length of "memory" (60)
  --cases N     how many of the "faults" run side by side (6)
  --only TEXT   in "faults", "validator" and "crowds", the cases whose name contains this
  --publish     save to docs/performance.json, not bench/results.json, and redraw the page
  --redraw      only redraw the page

With no work named, these run:
  ${USUAL.join(' ')}
These run only by name:
  ${ON_REQUEST.join(' ')}`;

function refuse(message: string): never {
  console.error(message);
  process.exit(2);
}

function readArguments() {
  const text = (value: string) => ({ type: 'string', default: value }) as const;
  try {
    return parseArgs({
      allowPositionals: true,
      options: {
        rounds: text('5'),
        seconds: text('1'),
        sockets: text('10000'),
        minutes: text('60'),
        cases: text('6'),
        only: text(''),
        publish: { type: 'boolean' },
        redraw: { type: 'boolean' },
      },
    });
  } catch {
    return refuse(USAGE);
  }
}

const { values, positionals } = readArguments();
const counts = {
  rounds: Number(values.rounds),
  seconds: Number(values.seconds),
  sockets: Number(values.sockets),
  minutes: Number(values.minutes),
  cases: Number(values.cases),
};
const chosen = positionals.length > 0 ? positionals : USUAL;
const isCount = (value: number): boolean => Number.isInteger(value) && value > 0;
if (!chosen.every((name) => name in WORKS) || !Object.values(counts).every(isCount)) refuse(USAGE);
if (values.publish && values.only) refuse('--only would leave the other cases out of the page');
if (values.redraw) {
  await drawPage();
  process.exit();
}

// Debian keeps both peers in a folder that only root has on its path.
process.env.PATH += ':/usr/sbin';
const lacks = (tool: string): boolean => spawnSync(tool, ['-v']).error !== undefined;
if (['haproxy', 'nginx', 'wrk', 'taskset'].some(lacks) || cpus().length < 2) {
  refuse('the benchmark needs Linux, two cores and: apt-get install haproxy nginx-light wrk');
}
exitOnSignals();

function ask(command: string, args: readonly string[], pattern: RegExp): string {
  return pattern.exec(spawnSync(command, args).output?.join('') ?? '')?.[0] ?? 'unknown';
}
const VERSION = /\d+\.\d+\.\d+/;
const commit = ask('git', ['rev-parse', '--short', 'HEAD'], /^[\da-f]{7,}/);
const machine = [
  `${cpus()[0]?.model} with ${cpus().length} cores`,
  `Node ${process.versions.node}`,
  `HAProxy ${ask('haproxy', ['-v'], VERSION)}`,
  `nginx ${ask('nginx', ['-v'], VERSION)}`,
].join(', ');
const file = values.publish ? PUBLISHED_FILE : join(import.meta.dirname, 'results.json');

async function run(name: string): Promise<void> {
  console.error(`running ${name}`);
  const startedAt = new Date();
  const settings = JSON.stringify({ ...counts, only: values.only });
  const child = fork(join(import.meta.dirname, 'run-work.ts'), [name, settings]);
  let outcome: Pick<WorkRecord, 'rows' | 'error'> = { rows: {}, error: 'its process died' };
  child.once('message', (message: typeof outcome) => (outcome = message));
  await once(child, 'close');

  const seconds = Math.round((Date.now() - startedAt.getTime()) / 1000);
  const date = startedAt.toISOString();
  await writeRecord(file, name, { date, commit, machine, seconds, ...outcome });
  const ending = outcome.error === undefined ? '' : `, FAILED: ${outcome.error}`;
  console.log(`\n${name}, ${seconds} s${ending}\n${new Results(outcome.rows).table()}\n`);
  if (outcome.error !== undefined) process.exitCode = 1;
}

console.log(machine);
// The validators mostly sleep, and are done by the time that the idle daemon has warmed up.
const isPaired = chosen.includes('idle') && chosen.includes('validator');
for (const name of chosen) {
  if (isPaired && name === 'idle') await Promise.all([run('idle'), run('validator')]);
  else if (!isPaired || name !== 'validator') await run(name);
}
if (values.publish) await drawPage();
console.log(`Every round is in ${file}`);
