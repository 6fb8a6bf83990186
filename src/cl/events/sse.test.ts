import { expect, test } from 'vitest';
import { EventSplitter } from './sse.js';

test('an event over the bound is refused, finished or not', () => {
  expect(new EventSplitter(10).push(Buffer.from('data: 12345\n\n'))).toBeNull();
  const splitter = new EventSplitter(10);
  expect(splitter.push(Buffer.from('data: 123'))).toEqual([]);
  expect(splitter.push(Buffer.from('45'))).toBeNull();
});

test('the bound is for one event, not for a chunk', () => {
  expect(new EventSplitter(10).push(Buffer.from('data: 1\n\n'.repeat(50)))).toHaveLength(50);
});
