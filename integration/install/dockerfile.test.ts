import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { Child, tempFolder } from '../../test/kit/process.js';
import { copyProject } from './copy-project.js';
import { expectToProxy } from './expect-to-proxy.js';
import { followDockerfile } from './follow-dockerfile.js';

const folder = tempFolder();
let image;

beforeAll(async () => {
  const context = join(folder.path, 'context');
  copyProject(context);
  image = await followDockerfile(context, folder.path);
}, 400_000);
afterAll(() => folder.remove());

const listOf = (setting) => JSON.parse(setting.slice(setting.indexOf('[')));

function exec([command, ...args], env = {}) {
  const PATH = `${join(image.root, 'usr/local/bin')}:${dirname(process.execPath)}`;
  const cwd = join(image.root, image.workdir);
  return new Child(command, args, { cwd, env: { PATH, ...image.env, ...env } });
}

it('holds neither sources nor development dependencies, and does not run as root', () => {
  const has = (path) => existsSync(join(image.root, image.workdir, path));
  expect(['src', 'node_modules/typescript', 'node_modules/viem'].filter(has)).toEqual([]);
  expect(image.settings.USER).toBe('1000:1000');
});

it('listens on all interfaces, at the port that it exposes and checks', () => {
  const { CMD, EXPOSE } = image.settings;
  expect(listOf(CMD)).toEqual(['-c', '/etc/vixy/config.toml', '-l', `0.0.0.0:${EXPOSE}`]);
  expect(new URL(image.env.VIXY_HEALTH_URL).port).toBe(EXPOSE);
});

it('proxies, passes its health check, stops on its signal and then fails the check', async () => {
  const { ENTRYPOINT, HEALTHCHECK, STOPSIGNAL } = image.settings;
  const daemon = await expectToProxy((file) => exec([...listOf(ENTRYPOINT), '-c', file]));
  const url = new URL(image.env.VIXY_HEALTH_URL);
  url.port = new URL(daemon.url).port;
  const check = () => exec(listOf(HEALTHCHECK), { VIXY_HEALTH_URL: url.href }).exited;
  expect(await check()).toBe(0);

  daemon.program.process.kill(STOPSIGNAL);
  expect(await daemon.program.exited).toBe(0);
  expect(await check()).toBe(1);
});
