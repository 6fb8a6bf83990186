import { expect, it } from 'vitest';
import { parseConfig } from './load.js';
import { problemsOf } from './problems.fixture.js';
import { describeChanges } from './reload.js';

const NODES = `
[[el.primary]]
name = "a"
http_url = "http://10.0.0.1:8545"
[[cl]]
name = "x"
url = "http://10.0.0.1:5052"
`;
const HOODI = '0x212f13fc4df078b6cb7db228f1c8307566dcecf900867401a92023d7ba99cb5f';
const DEVNET = `0x${'ab'.repeat(32)}`;
const parse = (top: string) => parseConfig(top + NODES, 'c.toml', {});

it.each([
  ['mainnet', 1n, '0x4b363db9'],
  ['Sepolia', 11_155_111n, '0xd8ea171f'],
  [' hoodi ', 560_048n, HOODI],
  ['gnosis', 100n, '0xf5dcb556'],
  [HOODI, 560_048n, HOODI],
  [HOODI.slice(2).toUpperCase(), 560_048n, HOODI],
])('network = "%s" pins both layers', (written, chainId, root) => {
  const { el, network, warnings } = parse(`network = "${written}"`);
  expect([el.chainId, warnings]).toEqual([chainId, []]);
  expect(network?.root).toContain(root);
});

it('warns that an unknown root leaves the execution layer free, unless chain_id is set', () => {
  expect(parse(`network = "${DEVNET}"`).warnings).toEqual([
    expect.stringMatching(/^c.toml:1: network: .* set chain_id/),
  ]);
  expect(parse(`network = "${DEVNET}"\n[el]\nchain_id = 7`)).toMatchObject({
    network: { root: DEVNET },
    el: { chainId: 7n },
    warnings: [],
  });
});

it('takes an empty variable as no network, and a chain_id that says the same', () => {
  expect(parse('network = "${NETWORK:-}"').network).toBe(null);
  expect(parse('network = "gnosis"\n[el]\nchain_id = "0x64"').el.chainId).toBe(100n);
});

it.each([
  ['network = "mainnet"\n[el]\nchain_id = 5', '3: el.chain_id: contradicts network'],
  ['network = "holesky"', '1: network: must be one of mainnet, sepolia, hoodi, gnosis, or a'],
  ['network = "0x4b363db9"', '64 hex digits'],
  ['network = 1', 'must be text in quotes, such as "mainnet"'],
  ['[global]\nnetwork = "mainnet"', 'it goes at the top of the file'],
])('refuses %j', (top, message) => {
  expect(problemsOf(top + NODES)).toEqual([expect.stringContaining(message)]);
});

it('names the key in a reload', () => {
  expect(describeChanges(parse(''), parse(`network = "${DEVNET}"`))).toEqual(['changed network']);
});
