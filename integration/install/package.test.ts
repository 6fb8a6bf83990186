import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { Child, tempFolder } from '../../test/kit/process.js';
import { copyProject } from './copy-project.js';
import { expectToProxy } from './expect-to-proxy.js';
import { runIn } from './run-in.js';

const QUIET = ['--no-audit', '--no-fund', '--prefer-offline'];
const TIMEOUT_MS = 400_000;
const folder = tempFolder();
const clone = join(folder.path, 'clone');
let tarball;

beforeAll(async () => {
  copyProject(clone);
  const author = ['-c', 'user.name=test', '-c', 'user.email=test@example.com'];
  await runIn(clone, 'git', ['init', '-q']);
  await runIn(clone, 'git', ['add', '.']);
  await runIn(clone, 'git', [...author, '-c', 'commit.gpgsign=false', 'commit', '-qm', 'Copy']);
  await runIn(clone, 'npm', ['pack', '--pack-destination', folder.path, ...QUIET]);
  tarball = join(
    folder.path,
    readdirSync(folder.path).find((name) => name.endsWith('.tgz')),
  );
}, TIMEOUT_MS);
afterAll(() => folder.remove());

it('packs the built program and no tests or tools', async () => {
  const files = (await runIn(folder.path, 'tar', ['-tzf', tarball])).trim().split('\n');
  expect(files).toEqual(
    expect.arrayContaining(['package/dist/cli/main.js', 'package/config.example.toml']),
  );
  expect(files.filter((file) => /\.(test|fixture)\.|\.ts$|node_modules/.test(file))).toEqual([]);
});

describe.each([
  ['a tarball', () => tarball],
  ['a git URL', () => `git+file://${clone}`],
])('installed from %s', (kind, source) => {
  it.each([
    ['in a project', [], 'node_modules/.bin/vixy', 'node_modules'],
    [
      'globally',
      ['-g', '--install-links', '--prefix'],
      'bin/vixy',
      'lib/node_modules/vixy-ts/node_modules',
    ],
  ])(
    '%s, vixy proxies a request',
    async (place, flags, bin, modules) => {
      const cwd = join(folder.path, `${kind} ${place}`.replaceAll(' ', '-'));
      mkdirSync(cwd);
      writeFileSync(join(cwd, 'package.json'), '{}');
      const where = flags.length > 0 ? [...flags, cwd] : [];
      await runIn(cwd, 'npm', ['install', ...where, ...QUIET, source()]);

      const vixy = join(cwd, bin);
      const { version } = JSON.parse(readFileSync(join(clone, 'package.json'), 'utf8'));
      expect(await runIn(cwd, vixy, ['--version'])).toContain(version);
      const has = (name) => existsSync(join(cwd, modules, name));
      expect([has('undici'), has('typescript')]).toEqual([true, false]);
      await expectToProxy((file) => new Child(vixy, ['-c', file], { cwd }));
    },
    TIMEOUT_MS,
  );
});

it(
  'says how to mend a global install from git that npm would leave broken',
  async () => {
    const args = ['install', '-g', '--prefix', join(folder.path, 'linked'), ...QUIET];
    await expect(runIn(folder.path, 'npm', [...args, `git+file://${clone}`])).rejects.toThrow(
      'add --install-links',
    );
  },
  TIMEOUT_MS,
);
