import { expect, test } from 'vitest';
import { parseConfig } from './parse-config.js';
import { EL_NODE } from './problems.fixture.js';
import { restartKeys } from './restart-keys.js';

const parse = (keys) => parseConfig(`${keys}\n${EL_NODE}`, 'c.toml', {});

test.each([
  ['', 'server.listen = "127.0.0.1:8080"\nglobal.max_retries = 9\nlimits.max_filters = 1', []],
  ['', 'metrics.enabled = false', []],
  ['', 'server.host = "0.0.0.0"', ['server.listen']],
  ['metrics.port = 9090', 'server.port = 1', ['server.listen', 'metrics.listen']],
])('a change from %j to %j needs a restart for %j', (running, next, keys) => {
  expect(restartKeys(parse(running), parse(next))).toEqual(keys);
});
