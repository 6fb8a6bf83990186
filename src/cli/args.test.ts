import { expect, test } from 'vitest';
import { parseCommand } from './args.js';

const parse = (line) => parseCommand(line.split(' ').filter(Boolean));
const target = { url: null, configFile: null };
const onNode = { ...target, force: false, waitMs: null };
const daemon = { name: 'daemon', listen: null, logLevel: 'info', logFormat: null };

test.each([
  ['', { ...daemon, configFile: 'config.toml' }],
  ['-c a -l [::]:0', { ...daemon, configFile: 'a', listen: { host: '::', port: 0 } }],
  [
    '--config=a --log-level DEBUG --log-format pretty',
    { ...daemon, configFile: 'a', logLevel: 'debug', logFormat: 'pretty' },
  ],
  ['-c a check --probe --log-level warn', { name: 'check', configFile: 'a', probe: true }],
  ['status --json', { name: 'status', ...target, json: true, watch: false }],
  ['drain el/a --force', { name: 'drain', ...onNode, node: 'el/a', force: true }],
  [
    'pin --url h:1 -- -a',
    { name: 'pin', ...onNode, url: new URL('http://h:1'), node: '-a', force: false },
  ],
  ['unpin cl', { name: 'unpin', ...target, layer: 'cl' }],
  ['drain a --wait', { name: 'drain', ...onNode, node: 'a', waitMs: 600_000 }],
  ['wait a --timeout 90', { name: 'wait', ...onNode, node: 'a', waitMs: 90_000 }],
  ['wait a --timeout 1.5m', { name: 'wait', ...onNode, node: 'a', waitMs: 90_000 }],
  ['reload -c a', { name: 'reload', ...target, configFile: 'a' }],
  ['drain --help', { name: 'help' }],
  ['-V', { name: 'version' }],
])('"vixy %s" is understood', (line, command) => {
  expect(parse(line)).toEqual(command);
});

test.each([
  ['--confg a', 'did you mean --config?'],
  ['-x', 'unknown option -x'],
  ['-c', '-c needs a value'],
  ['check -c --probe', '-c needs a value'],
  ['--config=', '--config needs a value'],
  ['check --probe=yes', '--probe takes no value'],
  ['stauts', 'did you mean "vixy status"?'],
  ['run', 'leave the word out'],
  ['start -c a', 'leave the word out'],
  ['reload a.toml', 'write --config before it'],
  ['drain a --timeout 5', '--timeout needs --wait'],
  ['wait a --timeout soon', '90s, 5m or 1h'],
  ['wait a --timeout 0', 'above 0'],
  ['version', 'did you mean "vixy --version"?'],
  ['upgrade', 'the commands are check, status, drain'],
  ['--token a', 'unknown option --token\n'],
  ['constructor', 'unknown command'],
  ['my.toml', 'did you mean "vixy --config my.toml"?'],
  ['check my.toml', 'write --config before it'],
  ['--probe', '"vixy" has no option --probe'],
  ['pin a --force', 'has no option --force'],
  ['drain', 'vixy drain NODE'],
  ['drain a b', 'takes one argument'],
  ['unpin geth', 'el, cl'],
  ['-l 8080', 'HOST:PORT'],
  ['-l 300.0.0.1:80', 'HOST:PORT'],
  ['-l h:65536', 'HOST:PORT'],
  ['--log-level loud', 'debug, info'],
  ['--log-format xml', 'json, pretty'],
  ['status --url ws://h', 'HTTP address'],
])('"vixy %s" is refused with "%s"', (line, words) => {
  expect(() => parse(line)).toThrow(
    expect.objectContaining({ exitCode: 2, message: expect.stringContaining(words) }),
  );
});

test.each([
  [[], 'env.toml', 'env.toml'],
  [['check'], 'env.toml', 'env.toml'],
  [['-c', 'flag.toml'], 'env.toml', 'flag.toml'],
  [[], '', 'config.toml'],
])('%j with VIXY_CONFIG=%s reads %s', (args, VIXY_CONFIG, configFile) => {
  expect(parseCommand(args, { VIXY_CONFIG })).toMatchObject({ configFile });
});
