import { expect, test } from 'vitest';
import { deployPath, needTool, runTool } from './tools.js';

const unit = deployPath('systemd/vixy.service');

test('the systemd unit verifies, with an exposure under 2.0', async (context) => {
  const analyze = needTool(context, 'systemd-analyze');
  const { stderr } = await runTool(analyze, ['verify', '--recursive-errors=no', unit]);
  expect(stderr).not.toContain('vixy.service');
  const { stdout } = await runTool(analyze, ['security', '--offline=true', unit]);
  expect(Number(/exposure level for vixy.service: ([\d.]+)/.exec(stdout)?.[1])).toBeLessThan(2);
});
