// Builds the programs that come from Go and Python: geth, two Go clients and web3.py.
// Each goes into the user's cache under a hash of its sources, so all checkouts share one build.
import { execFileSync, spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';

const CACHE = join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'vixy-ts');
const GO = join(import.meta.dirname, 'go');
const REQUIREMENTS = join(import.meta.dirname, 'python/requirements.txt');

export interface Tool {
  /** Why it cannot be built here, or null. In CI that is an error, so that no test is skipped. */
  whyMissing(): string | null;
  /** The program's path. The first call on a machine builds it, which can take minutes. */
  path(): string;
}

interface Recipe {
  readonly name: string;
  /** A command that prints the version of the compiler or interpreter. */
  readonly needs: readonly [string, string];
  readonly sources: readonly string[];
  /** Where `build` leaves the program, within its folder. */
  readonly program: string;
  build(folder: string): void;
}

function run(command: string, args: readonly string[], cwd?: string): void {
  execFileSync(command, args, { cwd, stdio: 'inherit' });
}

function tool({ name, needs, sources, program, build }: Recipe): Tool {
  const hash = createHash('sha256');
  for (const source of sources) hash.update(readFileSync(source));
  const folder = join(CACHE, `${name}-${hash.digest('hex').slice(0, 16)}`);
  const path = join(folder, program);
  return {
    whyMissing() {
      if (existsSync(path) || spawnSync(needs[0], [needs[1]]).status === 0) return null;
      const why = `${name} needs \`${needs[0]}\`, which is not installed`;
      if (process.env.CI === 'true') throw new Error(why);
      return why;
    },
    path() {
      if (existsSync(path)) return path;
      console.log(`Building ${name} into ${folder}`);
      mkdirSync(CACHE, { recursive: true });
      // The rename keeps a build that is cut short, or that runs beside another, out of the cache.
      const draft = mkdtempSync(`${folder}.draft-`);
      try {
        build(draft);
        if (!existsSync(path)) {
          rmSync(folder, { recursive: true, force: true });
          renameSync(draft, folder);
        }
      } finally {
        rmSync(draft, { recursive: true, force: true });
      }
      return path;
    },
  };
}

function goTool(
  name: string,
  mainPackage: string,
  ownSources: readonly string[] = [],
  module = GO,
): Tool {
  return tool({
    name,
    needs: ['go', 'version'],
    sources: ['go.mod', 'go.sum', ...ownSources].map((file) => join(module, file)),
    program: name,
    build: (folder) =>
      run('go', ['build', '-buildvcs=false', '-ldflags=-s -w', '-o', folder, mainPackage], module),
  });
}

export const gethTool = goTool('geth', 'github.com/ethereum/go-ethereum/cmd/geth');

export const ethclientTool = goTool('ethclient', './ethclient', ['ethclient/main.go']);

/** In a module of its own, so that a change of its version does not build geth again. */
export const beaconClientTool = goTool(
  'beacon-client',
  '.',
  ['main.go'],
  join(import.meta.dirname, 'go-beacon'),
);

/** A Python interpreter that has web3.py. */
export const web3pyTool = tool({
  name: 'web3.py',
  needs: ['python3', '--version'],
  sources: [REQUIREMENTS],
  program: 'bin/python',
  build(folder) {
    run('python3', ['-m', 'venv', folder]);
    const pip = ['-m', 'pip', 'install', '--quiet', '--disable-pip-version-check'];
    run(join(folder, 'bin/python'), [...pip, '--requirement', REQUIREMENTS]);
  },
});
