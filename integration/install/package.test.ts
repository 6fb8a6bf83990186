import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { Child, tempFolder } from '../../test/kit/process.js';
import { needTool } from '../ops/tools.js';
import { copyProject } from './copy-project.js';
import { expectToProxy } from './expect-to-proxy.js';
import { followDockerfile } from './follow-dockerfile.js';
import { runIn } from './run-in.js';

const QUIET = ['--no-audit', '--no-fund', '--prefer-offline'];
const TIMEOUT_MS = 400_000;
const folder = tempFolder();
const clone = join(folder.path, 'clone');
let tarball;

beforeAll(async () => {
  copyProject(clone);
  writeFileSync(join(clone, 'deploy/compose/.env'), 'PROVIDER_KEY=not-for-the-package');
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
  const own = files.filter((file) => !file.startsWith('package/node_modules/'));
  expect(own.filter((file) => /\.(test|fixture)\.|\.ts$|\/\.env$/.test(file))).toEqual([]);
});

describe('the unpacked package', () => {
  const root = join(folder.path, 'package');
  const read = (file) => readFileSync(join(root, file), 'utf8');
  beforeAll(() => runIn(folder.path, 'tar', ['-xzf', tarball]));

  it('holds each dependency at its locked version, and names no registry', () => {
    const lock = read('dist/package-lock.json');
    const locked = Object.entries(JSON.parse(lock).packages).filter(
      ([path, { dev }]) => path !== '' && !dev,
    );
    expect(locked.map(([path]) => path)).toContain('node_modules/undici');
    for (const [path, { version }] of locked) {
      expect(JSON.parse(read(`${path}/package.json`)).version, path).toBe(version);
    }
    expect(lock).not.toContain('"resolved"');
  });

  it('has the file behind each link in its docs', () => {
    const pages = readdirSync(root, { recursive: true }).filter(
      (file) => file.endsWith('.md') && !file.startsWith('node_modules'),
    );
    const links = pages.flatMap((page) =>
      (read(page).match(/(?<=\]\()(?!\w+:)[^)#\s]+/g) ?? []).map((to) => ({ page, to })),
    );
    expect(links.length).toBeGreaterThan(20);
    expect(links.filter(({ page, to }) => !existsSync(join(root, dirname(page), to)))).toEqual([]);
  });

  it.for(['kubernetes', 'kubernetes-valkey'])('renders deploy/%s', async (name, context) => {
    const args = ['kustomize', join('deploy', name)];
    expect(await runIn(root, needTool(context, 'kubectl'), args)).toContain('kind: Deployment');
  });

  it(
    'has all that Compose mounts, and builds an image that proxies a request',
    async (context) => {
      const cwd = join(root, 'deploy/compose');
      writeFileSync(join(cwd, '.env'), 'VIXY_ADMIN_TOKEN=a\nGRAFANA_PASSWORD=b\nVALKEY_PASSWORD=c');
      const files = ['-f', 'compose.yaml', '-f', 'compose.valkey.yaml'];
      const args = [...files, 'config', '--format', 'json'];
      const { services } = JSON.parse(await runIn(cwd, needTool(context, 'docker-compose'), args));
      const mounts = Object.values(services).flatMap(({ volumes = [] }) => volumes);
      expect(mounts.filter(({ type, source }) => type === 'bind' && !existsSync(source))).toEqual(
        [],
      );

      const image = await followDockerfile(services.vixy.build.context, join(folder.path, 'image'));
      await expectToProxy(
        (file) => new Child(join(image.root, 'usr/local/bin/vixy'), ['-c', file]),
      );
    },
    TIMEOUT_MS,
  );
});

describe.each([
  ['a tarball', () => tarball],
  ['a git URL', () => `git+file://${clone}`],
])('installed from %s', (kind, source) => {
  it.each([
    ['in a project', [], 'node_modules/.bin/vixy', 'node_modules/vixy-ts/node_modules'],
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
