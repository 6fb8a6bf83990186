import { expect, test } from 'vitest';
import { describeChanges } from './describe-changes.js';
import { parseConfig } from './parse-config.js';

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
