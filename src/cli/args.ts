// Parses the command line into a `Command`, and holds the help text. A mistake gives a message that
// says what to write instead.
import { parseArgs } from 'node:util';
import { DEFAULT_LISTEN, parseAddress, type Address, type Layer } from '../config/config.js';
import { likelyMeant } from '../config/diagnostics.js';
import type { Environment } from '../config/load.js';

export const HELP = `vixy: a failover proxy for Ethereum execution (el) and consensus (cl) nodes

Usage:
  vixy [-c FILE] [-l HOST:PORT]               run the daemon
  vixy check [-c FILE] [--probe]              validate the config
  vixy status [--url URL] [--json] [--watch]  show a running daemon's state
  vixy drain NODE [--url URL] [--force]       send the node no new traffic
  vixy undrain NODE [--url URL]               let the node serve again
  vixy pin NODE [--url URL]                   make the node active whenever it is healthy
  vixy unpin el|cl [--url URL]                end the layer's pin

Options:
  -c, --config FILE        the config file (default: VIXY_CONFIG, else config.toml)
  -l, --listen HOST:PORT   where to listen (default: the config's, else 127.0.0.1:8080)
      --log-level LEVEL    trace, debug, info, warn, error, fatal or silent (default: info)
      --log-format FORMAT  json or pretty (default: pretty on a terminal, else json)
      --probe              also try every node's URLs once, and print a table
      --url URL            the running daemon (default: http://127.0.0.1:8080)
      --json               print /status as JSON
      --watch              print again every second, until interrupted
      --force              drain even the last healthy node
  -h, --help               show this text
  -V, --version            show the version

NODE is a node's name, or el/NAME or cl/NAME where both layers use the name.
drain, undrain, pin and unpin take the config's admin.token from VIXY_ADMIN_TOKEN.
For a port with TLS, give --url https://HOST:PORT; NODE_EXTRA_CA_CERTS adds a private authority.

Exit codes: 0 fine, 1 run-time failure, 2 bad config or usage.`;

/** The command ran and did not succeed: a port is taken, a probe failed, the daemon said no. */
export const FAILED = 1;
/** The command line or the config is wrong. */
export const MISUSED = 2;

/** Ends a command with a message for the user, and no stack trace. */
export class CommandError extends Error {
  override readonly name = 'CommandError';

  constructor(
    readonly exitCode: typeof FAILED | typeof MISUSED,
    message: string,
  ) {
    super(message);
  }
}

const LOG_LEVELS = ['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'] as const;
const LOG_FORMATS = ['json', 'pretty'] as const;
const LAYERS = ['el', 'cl'] as const;

export type ControlCommand =
  | {
      readonly name: 'drain' | 'undrain' | 'pin';
      readonly url: URL;
      readonly node: string;
      readonly force: boolean;
    }
  | { readonly name: 'unpin'; readonly url: URL; readonly layer: Layer };

export interface StatusCommand {
  readonly name: 'status';
  readonly url: URL;
  readonly json: boolean;
  readonly watch: boolean;
}

export type Command =
  | { readonly name: 'help' }
  | { readonly name: 'version' }
  | {
      readonly name: 'daemon';
      readonly configFile: string;
      readonly listen: Address | null;
      readonly logLevel: (typeof LOG_LEVELS)[number];
      /** Null leaves it to whether the output is a terminal. */
      readonly logFormat: (typeof LOG_FORMATS)[number] | null;
    }
  | { readonly name: 'check'; readonly configFile: string; readonly probe: boolean }
  | StatusCommand
  | ControlCommand;

const OPTIONS = {
  config: { type: 'string', short: 'c' },
  listen: { type: 'string', short: 'l' },
  'log-level': { type: 'string' },
  'log-format': { type: 'string' },
  probe: { type: 'boolean' },
  url: { type: 'string' },
  json: { type: 'boolean' },
  watch: { type: 'boolean' },
  force: { type: 'boolean' },
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean', short: 'V' },
} as const;

/** What each command takes besides the log options. The daemon's name on the command line is ''. */
const SYNTAX = {
  '': { options: ['config', 'listen'], operand: null },
  check: { options: ['config', 'probe'], operand: null },
  status: { options: ['url', 'json', 'watch'], operand: null },
  drain: { options: ['url', 'force'], operand: 'NODE' },
  undrain: { options: ['url'], operand: 'NODE' },
  pin: { options: ['url'], operand: 'NODE' },
  unpin: { options: ['url'], operand: 'el|cl' },
};

/** Reads the command line. Throws a `CommandError` that says how to mend a wrong one. */
export function parseCommand(args: readonly string[], env: Environment = {}): Command {
  checkOptions(args);
  const { values, positionals } = parseArgs({
    args: [...args],
    options: OPTIONS,
    allowPositionals: true,
  });
  const [word = '', ...operands] = positionals;
  if (values.help || word === 'help') return { name: 'help' };
  if (values.version) return { name: 'version' };

  const name = commandName(word);
  checkSyntax(name, Object.keys(values), operands);
  const logLevel = oneOf('--log-level', values['log-level'] ?? 'info', LOG_LEVELS);
  const format = values['log-format'];
  const logFormat = format === undefined ? null : oneOf('--log-format', format, LOG_FORMATS);
  const configFile = values.config ?? (env.VIXY_CONFIG || 'config.toml');
  const { probe = false, force = false } = values;
  const { json = false, watch = false } = values;
  const [operand = ''] = operands;

  switch (name) {
    case '':
      return { name: 'daemon', configFile, listen: readListen(values.listen), logLevel, logFormat };
    case 'check':
      return { name, configFile, probe };
    case 'status':
      return { name, url: readDaemonUrl(values.url), json, watch };
    case 'unpin':
      return { name, url: readDaemonUrl(values.url), layer: oneOf('the layer', operand, LAYERS) };
    default:
      return { name, url: readDaemonUrl(values.url), node: operand, force };
  }
}

function misuse(message: string): CommandError {
  return new CommandError(MISUSED, `${message}\nRun "vixy --help" for usage.`);
}

/** Finds what parseArgs would throw for, to say it in the user's terms. */
function checkOptions(args: readonly string[]): void {
  const { tokens } = parseArgs({ args: [...args], options: OPTIONS, strict: false, tokens: true });
  for (const token of tokens) {
    if (token.kind !== 'option') continue;
    const { name, rawName, value, inlineValue } = token;
    if (!Object.hasOwn(OPTIONS, name)) {
      const guess = name.length > 1 && likelyMeant(name, Object.keys(OPTIONS));
      throw misuse(`unknown option ${rawName}${guess ? `; did you mean --${guess}?` : ''}`);
    }
    if (OPTIONS[name as keyof typeof OPTIONS].type === 'boolean') {
      if (value !== undefined) throw misuse(`${rawName} takes no value`);
    } else if (!value || (!inlineValue && value.startsWith('-'))) {
      throw misuse(`${rawName} needs a value`);
    }
  }
}

function commandName(word: string): keyof typeof SYNTAX {
  if (Object.hasOwn(SYNTAX, word)) return word as keyof typeof SYNTAX;
  throw misuse(`unknown command "${word}"; ${adviceFor(word)}`);
}

function adviceFor(word: string): string {
  if (word.endsWith('.toml')) return `did you mean "vixy --config ${word}"?`;
  if (word === 'version') return 'did you mean "vixy --version"?';
  if (word === 'reload') return 'send the daemon SIGHUP, or POST /admin/reload';
  if (['run', 'start', 'serve'].includes(word)) return 'to run the daemon, leave the word out';
  const commands = Object.keys(SYNTAX).filter(Boolean);
  const guess = likelyMeant(word, commands);
  return guess ? `did you mean "vixy ${guess}"?` : `the commands are ${commands.join(', ')}`;
}

function checkSyntax(name: keyof typeof SYNTAX, given: string[], operands: string[]): void {
  const { options, operand } = SYNTAX[name];
  const call = `vixy ${name}`.trim();
  const stray = given.find((option) => !option.startsWith('log-') && !options.includes(option));
  if (stray !== undefined) {
    const own = options.map((option) => `--${option}`).join(', ');
    throw misuse(`"${call}" has no option --${stray}; it takes ${own}`);
  }
  if (operand === null && operands.length > 0) {
    throw misuse(`"${call}" takes no argument; write --${options[0]} before it`);
  }
  if (operand !== null && operands.length !== 1) {
    throw misuse(`"${call}" takes one argument: ${call} ${operand}`);
  }
}

function oneOf<Choice extends string>(
  what: string,
  text: string,
  choices: readonly Choice[],
): Choice {
  const choice = choices.find((candidate) => candidate === text.toLowerCase());
  if (choice === undefined) throw misuse(`${what} must be one of: ${choices.join(', ')}`);
  return choice;
}

function readListen(text: string | undefined): Address | null {
  if (text === undefined) return null;
  const address = parseAddress(text);
  if (address !== null) return address;
  throw misuse('--listen must be HOST:PORT, such as 127.0.0.1:8080, 0.0.0.0:8080 or [::1]:8080');
}

function readDaemonUrl(text = `${DEFAULT_LISTEN.host}:${DEFAULT_LISTEN.port}`): URL {
  const written = text.includes('://') ? text : `http://${text}`;
  if (/^https?:/i.test(written) && URL.canParse(written)) return new URL(written);
  throw misuse("--url must be the daemon's HTTP address, such as http://127.0.0.1:8080");
}
