// Installs the locked dependencies if they are missing or outdated, then compiles and bundles `src/`.
// Every npm script starts here, so each works in a fresh clone.
import { spawnSync } from 'node:child_process';
import { copyFileSync, existsSync, readFileSync, realpathSync, rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

function run(command, args) {
  const { status, error } = spawnSync(command, args, { stdio: ['ignore', 2, 2] });
  if (error) console.error(`cannot run ${command}: ${error.message}`);
  if (status !== 0) process.exit(status ?? 1);
}

function isInstalled() {
  const read = (file) => JSON.parse(readFileSync(file, 'utf8'));
  const { dependencies, devDependencies } = read('package.json');
  const { packages } = read('package-lock.json');
  return Object.keys({ ...dependencies, ...devDependencies }).every((name) => {
    const folder = `node_modules/${name}`;
    const manifest = `${folder}/package.json`;
    return existsSync(manifest) && read(manifest).version === packages[folder].version;
  });
}

// Given a git URL, `npm install --global` links to its own temporary clone, and then deletes that.
function isLinkedToTemporaryClone() {
  const { _PACOTE_NO_PREPARE_: isFromGit, npm_config_global_prefix: prefix } = process.env;
  const link = `${prefix}/lib/node_modules/vixy-ts`;
  return Boolean(isFromGit) && existsSync(link) && realpathSync(link) === realpathSync('.');
}

if (isLinkedToTemporaryClone()) {
  console.error('npm would leave a broken link: add --install-links to a global install from git');
  process.exit(1);
}

// The flags undo what `npm install --global` and NODE_ENV=production hand down to this script.
if (!isInstalled()) {
  run('npm', [
    'ci',
    '--ignore-scripts',
    '--include=dev',
    '--global=false',
    '--no-audit',
    '--no-fund',
  ]);
}
rmSync('dist', { recursive: true, force: true });
run(process.execPath, ['node_modules/typescript/bin/tsc']);
run(process.execPath, ['scripts/bundle.js']);
// npm packs no lock file from the root, and the Dockerfile needs one in an installed copy.
copyFileSync('package-lock.json', 'dist/package-lock.json');
