import { expect, it, vi } from 'vitest';
import { warnIfOpen } from './ports.js';

it.each([
  ['http://0.0.0.0:8080', [], 1],
  ['http://[::]:8080', [], 1],
  ['http://10.127.0.1:8080', [], 1],
  ['http://0.0.0.0:8080', ['a-token'], 0],
  ['http://127.0.0.2:8080', [], 0],
  ['http://[::1]:8080', [], 0],
  ['http://[::ffff:127.0.0.1]:8080', [], 0],
])('on %s with the tokens %j warns %i times', (url, tokens, times) => {
  const warn = vi.fn();
  warnIfOpen({ warn }, url, { tokens, clients: [] });
  expect(warn).toHaveBeenCalledTimes(times);
});
