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

it('counts a buffer that waits for many readers once, until the last has let it go', () => {
  const { backlog, readers, dropped } = setUp(90, 90, 95);
  const buffers = [Buffer.alloc(90), Buffer.alloc(90), Buffer.alloc(95)];
  for (const reader of readers) {
    reader.ownBytes = () => 1;
    backlog.retain(buffers[0]);
    backlog.check(reader);
  }
  backlog.retain(buffers[1]);
  backlog.release(buffers[1]);
  backlog.retain(buffers[2]);
  backlog.release(buffers[0]);
  backlog.check(readers[0]);
  expect(dropped()).toEqual([0, 0, 0]);

  readers[2].drop.mockImplementation(
    () => backlog.release(buffers[1]) ?? backlog.release(buffers[2]),
  );
  backlog.retain(buffers[1]);
  backlog.check(readers[0]);
  expect(dropped()).toEqual([0, 0, 1]);
});

it('drops nobody for bytes that have been read since', () => {
  const { backlog, readers, dropped } = setUp(70, 90, 60);
  backlog.check(readers[0]);
  backlog.check(readers[1]);
  readers[0].bytes = 0;
  backlog.check(readers[2]);
  expect(dropped()).toEqual([0, 0, 0]);
});
