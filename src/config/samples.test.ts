// The samples are the config files that an earlier release shipped, byte for byte. Never edit one.
import { readFileSync } from 'node:fs';
import { parse } from 'smol-toml';
import { describe, expect, it } from 'vitest';
import { parseConfig } from './load.js';

const ENV = {
  VIXY_ADMIN_TOKEN: 'an-admin-token-for-the-tests',
  PROVIDER_KEY: 'a-provider-key-for-the-tests',
  KEY: 'another-key-for-the-tests',
};

const read = (name: string) =>
  readFileSync(new URL(`samples/format-1/${name}.toml`, import.meta.url), 'utf8');
const camelCased = (table: object) =>
  Object.fromEntries(
    Object.entries(table).map(([key, value]) => [
      key.replace(/_(\w)/g, (_, letter) => letter.toUpperCase()),
      value,
    ]),
  );

describe('config format 1', () => {
  it.each([
    ['example', ['geth-1', 'reth-1', 'lighthouse-1']],
    ['compose', ['el-1', 'el-2', 'cl-1', 'cl-2']],
    ['kubernetes', ['geth-0', 'geth-1', 'provider', 'lighthouse-0', 'lighthouse-1']],
  ])('the %s file loads without a warning', (name, nodes) => {
    const { el, cl, warnings } = parseConfig(read(name), name, ENV);
    expect([...el.nodes, ...cl.nodes].map((node) => node.name)).toEqual(nodes);
    expect(warnings).toEqual([]);
  });

  it("the example's keys keep their values, the commented ones included", () => {
    // `host` and `port` are another way to write `listen`, and exclude it.
    const text = read('example').replace(/^# (?!host|port)(?=\w+ = )/gm, '');
    const { global, limits } = parse(text);
    expect(parseConfig(text, 'example', ENV)).toMatchObject({
      global: camelCased(global),
      limits: camelCased(limits),
      metrics: { listen: { host: '127.0.0.1', port: 9090 } },
      admin: { token: ENV.VIXY_ADMIN_TOKEN },
      el: { chainId: 1n, denyMethods: ['debug_*'] },
      cl: { nodes: [{ healthCheckIntervalMs: 12_000, copyValidatorState: true }] },
    });
  });
});
