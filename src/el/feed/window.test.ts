import { expect, it } from 'vitest';
import { ChainWindow } from './window.js';

const block = (number) => ({ number, hash: `h${number}`, parentHash: `h${number - 1}` });
const logs = (bytes) => [{ json: Buffer.alloc(bytes) }];

function windowOf(from, to, limits = {}) {
  const window = new ChainWindow(() => ({ blocks: 100, bytes: 25_000, ...limits }));
  for (let number = from; number <= to; number++) window.append(block(number), 0);
  return window;
}

it('drops its oldest blocks, and still knows the hash below the oldest', () => {
  const window = windowOf(10, 20, { blocks: 3 });
  expect([window.bottom, window.height]).toEqual([17, 20]);
  expect([16, 17, 18, 21].map((n) => window.hashAt(n))).toEqual([
    undefined,
    'h17',
    'h18',
    undefined,
  ]);
});

it('over its bytes, takes the logs of the oldest blocks but not an empty list', () => {
  const window = windowOf(1, 4);
  window.keepLogs(window.at(1), []);
  for (const number of [2, 3, 4]) window.keepLogs(window.at(number), logs(10_000));
  expect([1, 2, 3, 4].map((n) => window.at(n).logs?.length)).toEqual([0, undefined, 1, 1]);
});

it('hands orphans over with their logs, and no longer counts those', () => {
  const window = windowOf(1, 2);
  for (const number of [1, 2]) window.keepLogs(window.at(number), logs(10_000));
  expect(window.retract(1)).toMatchObject([{ hash: 'h2', logs: [expect.anything()] }]);
  window.append(block(2), 0);
  window.keepLogs(window.at(2), logs(10_000));
  expect(window.at(1).logs).toHaveLength(1);
});

it('keeps its place when a reorg takes every block', () => {
  const window = windowOf(10, 12);
  expect(window.retract(9)).toHaveLength(3);
  expect(window.tip).toEqual({ number: 9, hash: 'h9' });
});

it('takes as history only the parent of its oldest block', () => {
  const window = windowOf(10, 10);
  window.prepend({ ...block(9), hash: 'other' }, 0);
  expect(window.bottom).toBe(9);
  window.prepend(block(9), 0);
  expect(window.bottom).toBe(8);
});
