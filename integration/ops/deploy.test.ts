import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parseConfig } from '../../src/config/load.js';
import { Child } from '../../test/kit/process.js';
import { until } from '../../test/kit/until.js';
import { memoryLimitGib } from './memory-bound.js';
import { deployPath, needTool, runTool } from './tools.js';

const unit = deployPath('systemd/vixy.service');

test('the systemd unit verifies, with an exposure under 2.0', async (context) => {
  const analyze = needTool(context, 'systemd-analyze');
  const { stderr } = await runTool(analyze, ['verify', '--recursive-errors=no', unit]);
  expect(stderr).not.toContain('vixy.service');
  const { stdout } = await runTool(analyze, ['security', '--offline=true', unit]);
  expect(Number(/exposure level for vixy.service: ([\d.]+)/.exec(stdout)?.[1])).toBeLessThan(2);
});

test("the unit's memory limit is what two processes may take with the default limits", () => {
  const text = readFileSync(unit, 'utf8');
  const config = parseConfig('[[cl]]\nname = "x"\nurl = "http://127.0.0.1:1"', 'config.toml', {});
  expect(text).toContain(`\nMemoryMax=${2 * memoryLimitGib(config, text)}G\n`);
});

test("the unit's stop waits for the main process to end, and passes if there is none", async () => {
  const script = /^ExecStop=\/bin\/sh -c '(.*)'$/m.exec(readFileSync(unit, 'utf8'))[1];
  const stop = (MAINPID) =>
    new Child('sh', ['-c', script.replaceAll('$$', '$')], { env: { ...process.env, MAINPID } });
  const slowExit =
    "process.on('SIGTERM', () => setTimeout(process.exit, 500, 7)); console.log('up'); setInterval(() => {}, 1000)";
  const main = new Child(process.execPath, ['-e', slowExit]);
  await until(() => main.output.includes('up'), 'the process to start');
  expect(await stop(String(main.pid)).ended()).toBe(0);
  expect(main.process.exitCode).toBe(7);
  expect(await stop('').ended()).toBe(0);
});
