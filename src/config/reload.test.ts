import { expect, test } from 'vitest';
import { parseConfig } from './load.js';
import { EL_NODE } from './problems.fixture.js';
import { describeChanges, restartKeys } from './reload.js';

const node = (name, keys = '') => `[[cl]]\nname = "${name}"\nurl = "http://h"\n${keys}\n`;
const parse = (text) => parseConfig(text, 'c.toml', {});
const [a, b] = [node('a'), node('b')];

test.each([
  [`# a comment\nglobal.max_retries = 2\n${a}${b}`, []],
  [`server.port = 1\nmetrics.port = 2\n${a}${b}`, []],
  [a + node('c'), ['added cl/c', 'removed cl/b']],
  [a + node('b', 'headers.key = "secret"'), ['changed cl/b']],
  [b + a, ['changed the order of the cl nodes']],
  [
    `global.max_el_lag_blocks = 9\nadmin.token = "secret"\nel.chain_id = 1\n${a}${b}`,
    ['changed global.max_el_lag_blocks, admin.token, el.chain_id'],
  ],
])('a change to %j is told as %j', (next, changes) => {
  expect(describeChanges(parse(a + b), parse(next))).toEqual(changes);
});

const parseKeys = (keys) => parseConfig(`${keys}\n${EL_NODE}`, 'c.toml', {});

test.each([
  ['', 'server.listen = "127.0.0.1:8080"\nglobal.max_retries = 9\nlimits.max_filters = 1', []],
  ['', 'metrics.enabled = false', []],
  ['', 'server.host = "0.0.0.0"', ['server.listen']],
  ['metrics.port = 9090', 'server.port = 1', ['server.listen', 'metrics.listen']],
])('a change from %j to %j needs a restart for %j', (running, next, keys) => {
  expect(restartKeys(parseKeys(running), parseKeys(next))).toEqual(keys);
});
