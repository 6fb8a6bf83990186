import { expect, it } from 'vitest';
import { EL_NODE } from '../config/problems.fixture.js';
import { parseConfig } from '../config/parse-config.js';
import { Access } from './access.js';

const access = new Access(parseConfig(EL_NODE, 'config.toml', {}));

it.each([
  ['POST', '/', 403],
  ['POST', '/?x=1', 403],
  ['GET', '/', undefined],
  ['POST', '/eth/v1/beacon/blocks', undefined],
])(
  "answers %s %s with %s, as a beacon node's URL may take JSON-RPC too",
  (method, path, status) => {
    expect(access.checkBeaconPath(method, path)?.status).toBe(status);
  },
);
