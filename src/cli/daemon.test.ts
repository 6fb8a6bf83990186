import { expect, onTestFinished, test, vi } from 'vitest';
import { createLog } from './daemon.js';

function prettyLine(fields, message) {
  const write = vi.spyOn(process.stdout, 'write').mockReturnValue(true);
  onTestFinished(() => write.mockRestore());
  createLog('info', 'pretty', (text) => text).error(fields, message);
  return write.mock.calls.join().replace(/^\S+ ERROR /, '');
}

test('a pretty message keeps its lines, and none of them can pass for an entry', () => {
  expect(prettyLine({}, 'failed:\none\x1b\ntwo')).toBe('failed:\n  one \n  two\n');
});

test.each([
  ['a response broke off', 'el: a response broke off (node geth)\n'],
  ['geth is healthy', 'el: geth is healthy\n'],
])('the pretty form of "%s" names the node once', (message, line) => {
  expect(prettyLine({ layer: 'el', node: 'geth' }, message)).toBe(line);
});

test.each([{ stack: new Error('oops').stack }, { err: new Error('oops') }])(
  "the pretty form keeps a bug's stack",
  (fields) => {
    expect(prettyLine(fields, 'a bug')).toMatch(/^a bug\n {2}Error: oops\n +at /);
  },
);
