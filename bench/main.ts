import { execFileSync, spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { chart } from './chart.js';
import { LOAD_CORE } from './processes.js';
import { Results } from './results.js';
import type { Work } from './work.js';
import { crowds } from './works/crowds.js';
import { headSubscribers, logSubscribers } from './works/fan-out.js';
import { faults } from './works/faults.js';
import { idle } from './works/idle.js';
import * as requests from './works/requests.js';
import { validator } from './works/validator.js';

const WORKS: Record<string, Work> = {
  call: requests.smallCall,
  get: requests.beaconGet,
  batch: requests.batch,
  'large-batch': requests.largeBatch,
  logs: requests.logsReply,
  state: requests.beaconState,
  latency: requests.latency,
  socket: requests.socketCalls,
  heads: headSubscribers,
  matching: logSubscribers,
  crowds,
  faults,
  idle,
  validator,
};
const CHARTED = [
  requests.SMALL_CALL_ROW,
  '10,000 head subscribers: last is served, ms',
  'frozen: longest wait, ms',
  'frozen: missed heads',
];

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    rounds: { type: 'string', default: '11' },
    seconds: { type: 'string', default: '1' },
    chart: { type: 'string' },
  },
});
const settings = { rounds: Number(values.rounds), seconds: Number(values.seconds) };
const chosen = positionals.length > 0 ? positionals : Object.keys(WORKS);
const isCount = (value: number): boolean => Number.isInteger(value) && value > 0;
if (!chosen.every((name) => name in WORKS) || !Object.values(settings).every(isCount)) {
  const works = Object.keys(WORKS).join(' ');
  console.error(`usage: npm run bench -- [--rounds N] [--seconds N] [--chart FILE] [${works}]`);
  process.exit(2);
}

// Debian keeps both peers in a folder that only root has on its path.
process.env.PATH += ':/usr/sbin';
const missing = ['haproxy', 'nginx', 'wrk', 'taskset'].filter(
  (tool) => spawnSync(tool, ['-v']).error,
);
// The validator is compared with no peer, and needs no core of its own.
const needsPeers = chosen.some((name) => name !== 'validator');
if (needsPeers && (missing.length > 0 || cpus().length < 2)) {
  console.error(
    'the benchmark needs Linux, two cores and: apt-get install haproxy nginx-light wrk',
  );
  process.exit(2);
}
if (needsPeers) execFileSync('taskset', ['-a', '-c', '-p', LOAD_CORE, String(process.pid)]);

const results = new Results();
for (const name of chosen) {
  console.error(`running ${name}`);
  // The figures so far took minutes to get, and are printed all the same.
  const error = await WORKS[name]?.(results, settings).catch((thrown: unknown) => thrown);
  if (error === undefined) continue;
  console.error(error);
  process.exitCode = 1;
  break;
}
console.log(`${cpus()[0]?.model}, ${cpus().length} cores, Node ${process.version}\n`);
console.log(results.table());
if (values.chart !== undefined) writeFileSync(values.chart, chart(results, CHARTED));
process.exit();
