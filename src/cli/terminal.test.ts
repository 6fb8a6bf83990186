import { expect, test } from 'vitest';
import { formatTable } from './terminal.js';

test("columns line up, and a node's text cannot add a line or steer the terminal", () => {
  const rows = [
    ['NODE', 'REASON'],
    ['geth-1', 'bad\r\n\x1b[2Jtext'],
    ['a', ''],
  ];
  expect(formatTable(rows)).toBe('NODE    REASON\ngeth-1  bad [2Jtext\na');
});
