import { expect, onTestFinished, test, vi } from 'vitest';
import { createLog } from './create-log.js';

test('a pretty message keeps its lines, and none of them can pass for an entry', () => {
  const write = vi.spyOn(process.stdout, 'write').mockReturnValue(true);
  onTestFinished(() => write.mockRestore());
  createLog('info', 'pretty', (text) => text).error({}, 'failed:\none\x1b\ntwo');
  expect(write.mock.calls.join()).toMatch(/^\S+ ERROR failed:\n {2}one \n {2}two\n$/);
});
