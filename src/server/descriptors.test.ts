import { expect, it } from 'vitest';
import { VirtualClock } from '../../test/kit/clock.js';
import { parseConfig } from '../config/load.js';
import { EL_NODE } from '../config/problems.fixture.js';
import { fitConnections, maxScrapers, maxSurplus, watchDescriptors } from './descriptors.js';

const nodes = ['a', 'b', 'c', 'd'].map((name) => EL_NODE.replace('"a"', `"${name}"`)).join('');
const config = parseConfig(nodes, 'c.toml', {});

it.each([65_536, Infinity])('leaves the config alone with %d open files', (limit) => {
  expect(fitConnections(config, limit)).toBe(config);
});

it.each([
  [20_000, 18_016, 256],
  [4096, 2560, 256],
  [1024, 376, 94],
])('shares %i open files as %i for clients and %i for each node', (limit, clients, each) => {
  const { limits, el, warnings } = fitConnections(config, limit);
  expect([limits.maxConnections, el.nodes[3].maxConnections]).toEqual([clients, each]);
  expect(limit - clients - 4 * each - maxSurplus(limit) - maxScrapers(limit)).toBe(64 + 4 * 32);
  expect(warnings).toEqual([expect.stringContaining(`from 20000 to ${clients}`)]);
});

it('gives the nodes what few clients leave, and raises nothing', () => {
  const few = parseConfig(`[limits]\nmax_connections = 52\n${nodes}`, 'c.toml', {});
  const { limits, el, warnings } = fitConnections(few, 1024);
  expect([limits.maxConnections, el.nodes[0].maxConnections]).toEqual([52, 175]);
  expect(warnings[0]).not.toContain('limits.max_connections');
});

it('logs once a minute while descriptors are out, and once when they are back', async () => {
  const clock = new VirtualClock();
  const levels = [];
  const log = { error: () => levels.push('error'), info: () => levels.push('info') };
  let isFree = true;
  const watch = watchDescriptors(clock, log, () => isFree);
  for (isFree of [true, false, true]) await clock.pass(90_000);
  watch.cancel();
  expect(levels).toEqual(['error', 'error', 'info']);
});
