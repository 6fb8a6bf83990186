import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { rpc } from '../test/kit/clients.js';
import { Child } from '../test/kit/process.js';
import { until } from '../test/kit/until.js';

const cwd = join(import.meta.dirname, '..');
const DEMO = [process.execPath, '--import', 'tsx', 'demo/main.ts'];

function start([command, ...args]) {
  const demo = new Child(command, args, { cwd });
  onTestFinished(async () => {
    demo.process.kill('SIGTERM');
    await demo.exited;
  });
  const printed = (pattern) =>
    until(() => pattern.exec(demo.output), `the demo to print ${pattern}`, {
      program: demo,
      timeoutMs: 150_000,
    });
  return { demo, printed };
}

// By port and not by pid: where nothing reaps orphans, a dead process keeps its pid.
async function expectNothingLeft(demo) {
  const urls = new Set([...demo.output.matchAll(/(http:\S+) +pid/g)].map(([, url]) => url));
  expect(urls.size).toBe(4);
  const knock = (url) =>
    fetch(url, { signal: AbortSignal.timeout(1000) }).catch((error) => error.cause?.code);
  for (const url of urls) await expect.poll(() => knock(url)).toBe('ECONNREFUSED');
}

it('misses nothing, keeps running with --keep, and leaves nothing behind', async () => {
  const { demo, printed } = start([...DEMO, '--keep']);
  const [, config] = await printed(/The config is (\S+)/);
  const count = (label) => Number(new RegExp(`^  ${label} +(\\d+)`, 'm').exec(demo.output)[1]);
  expect(count('requests')).toBeGreaterThan(100);
  expect(count('failures')).toBe(0);
  expect(count('blocks')).toBeGreaterThan(10);
  expect(count('logs \\(subscription\\)')).toBe(2 * count('blocks'));
  expect(count('logs \\(filter\\)')).toBe(2 * count('blocks'));
  expect(demo.output.match(/missed 0 +repeated 0/g)).toHaveLength(3);

  const [, url] = await printed(/JSON-RPC +(\S+)/);
  const [, pid] = [...demo.output.matchAll(/anvil-1 .* pid (\d+)/g)].at(-1);
  const height = async () => Number(await rpc(url, 'eth_blockNumber'));
  process.kill(Number(pid), 'SIGSTOP');
  const before = await height();
  await expect.poll(height).toBeGreaterThan(before + 2);

  demo.process.kill('SIGINT');
  expect(await demo.exited).toBe(0);
  await expectNothingLeft(demo);
  expect(existsSync(config)).toBe(false);
});

it('fails, and leaves nothing behind, when the daemon dies', async () => {
  const { demo, printed } = start(DEMO);
  const [, pid] = await printed(/vixy .* pid (\d+)[^]*is active/);
  process.kill(Number(pid), 'SIGKILL');
  expect(await demo.exited).toBe(1);
  expect(demo.output).toContain('The demo failed');
  await expectNothingLeft(demo);
});

it("leaves nothing behind when only npm's shell is stopped", async () => {
  const { demo, printed } = start(['sh', '-c', '"$@"; exit', 'sh', ...DEMO]);
  await printed(/is active/);
  demo.process.kill('SIGTERM');
  await expectNothingLeft(demo);
});

it('refuses an unknown argument', async () => {
  const { demo } = start([...DEMO, '--kep']);
  expect(await demo.exited).toBe(2);
  expect(demo.output).toContain('unknown argument --kep');
});
