// Installs whatever is missing, then runs the integration tests. Arguments go on to vitest.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';

const here = import.meta.dirname;
const NPM_FLAGS = ['--ignore-scripts', '--include=dev', '--no-audit', '--no-fund'];

function run(command, args, cwd) {
  const env = { JOBS: String(availableParallelism()), ...process.env };
  const { status, error } = spawnSync(command, args, { cwd, env, stdio: 'inherit' });
  if (error) console.error(`cannot run ${command}: ${error.message}`);
  if (status !== 0) process.exit(status ?? 1);
}

// The stamp is written last, so an install that was cut short starts again.
function install(folder, commands) {
  const stamp = join(folder, 'node_modules/.installed');
  const lock = createHash('sha256').update(readFileSync(join(folder, 'package-lock.json')));
  const wanted = `${lock.digest('hex')} ${process.versions.modules}`;
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === wanted) return;
  console.log(`Installing into ${folder}`);
  for (const args of commands) run('npm', args, folder);
  writeFileSync(stamp, wanted);
}

install(here, [['ci', ...NPM_FLAGS]]);
install(join(here, 'lodestar'), [
  // `npm ci` refuses this lock file, which lacks other platforms' optional packages.
  ['install', '--no-save', ...NPM_FLAGS],
  // These compile, with g++, make and python3.
  ['rebuild', 'bcrypto', 'snappy', 'bigint-buffer'],
]);

const vitest = join(here, '../node_modules/vitest/vitest.mjs');
run(process.execPath, [vitest, 'run', ...process.argv.slice(2)], here);
