import { expect, it, vi } from 'vitest';
import { Backlog } from './backlog.js';

function setUp(...sizes) {
  const backlog = new Backlog(() => ({ maxClientQueueSize: 100, maxTotalQueueSize: 200 }));
  const readers = sizes.map((bytes) => {
    const reader = { bytes, queuedBytes: () => reader.bytes, drop: vi.fn() };
    return reader;
  });
  return { backlog, readers, dropped: () => readers.map(({ drop }) => drop.mock.calls.length) };
}

it('drops a reader past its own limit', () => {
  const { backlog, readers, dropped } = setUp(100, 101);
  for (const reader of readers) backlog.check(reader);
  expect(dropped()).toEqual([0, 1]);
});

it('drops the reader that is furthest behind when the total is too large', () => {
  const { backlog, readers, dropped } = setUp(70, 90, 60);
  for (const reader of readers) backlog.check(reader);
  expect(dropped()).toEqual([0, 1, 0]);
});

it('drops nobody for bytes that have been read since', () => {
  const { backlog, readers, dropped } = setUp(70, 90, 60);
  backlog.check(readers[0]);
  backlog.check(readers[1]);
  readers[0].bytes = 0;
  backlog.check(readers[2]);
  expect(dropped()).toEqual([0, 0, 0]);
});
