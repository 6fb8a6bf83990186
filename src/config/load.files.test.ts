import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { loadConfig, parseConfig } from './load.js';

const folder = mkdtempSync(join(tmpdir(), 'vixy-config-'));
afterAll(() => rmSync(folder, { recursive: true }));

const CLEAN = '[[el.primary]]\nname = "nœud"\nhttp_url = "http://h:8545"\n';
const utf16 = (text) => Buffer.from(text, 'utf16le');

function load(content) {
  const file = join(folder, 'config.toml');
  writeFileSync(file, content);
  return loadConfig(file, {});
}

test.each([
  ['a byte-order mark', `\uFEFF${CLEAN}`],
  ['CRLF', CLEAN.replaceAll('\n', '\r\n')],
  ['CR', CLEAN.replaceAll('\n', '\r')],
  ['no final newline', CLEAN.trimEnd()],
  ['UTF-16', utf16(`\uFEFF${CLEAN.replaceAll('\n', '\r\n')}`)],
  ['big-endian UTF-16', utf16(`\uFEFF${CLEAN}`).swap16()],
  ['UTF-16 and no byte-order mark', utf16(CLEAN)],
  ['big-endian UTF-16 and no byte-order mark', utf16(CLEAN).swap16()],
  ['a Latin-1 comment', Buffer.concat([Buffer.from('# café\n', 'latin1'), Buffer.from(CLEAN)])],
  ['no-break spaces', CLEAN.replaceAll(' ', '\u00a0').replace('name', '\u00a0name')],
  ['inline tables', "el = { primary = [{ name = 'nœud', http_url = 'http://h:8545' }] }"],
])('a file with %s loads like the clean one', (_, content) => {
  expect(load(content)).toEqual(parseConfig(CLEAN, 'clean.toml', {}));
});

test('lines are counted alike in a Windows file', () => {
  const content = utf16(`\uFEFF${CLEAN}\nbad = 1`.replaceAll('\n', '\r\n'));
  expect(() => load(content)).toThrow('config.toml:5: el.primary.bad: unknown key');
});

test('a value that is not UTF-8 is refused, not misread', () => {
  const content = Buffer.from(CLEAN.replace('nœud', 'café'), 'latin1');
  expect(() => load(content)).toThrow(/config.toml:2: el.primary.name: .*save the file as UTF-8/);
});

test('a path that is no config file says what it is', () => {
  const missing = join(folder, 'missing.toml');
  expect(() => loadConfig(missing, {})).toThrow(`${missing}: no such file`);
  expect(() => loadConfig(folder, {})).toThrow(`${folder}: is a directory; name the file itself`);
  expect(() => load('#'.repeat(5_000_000))).toThrow('is larger than 4 MiB');
});
