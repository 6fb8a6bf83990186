// Parses the command line into a `Command`, and holds the help text. A mistake gives a message that
// says what to write instead.
import { parseArgs } from 'node:util';
import { parseAddress, type Address, type Layer } from '../config/config.js';
import { likelyMeant } from '../config/diagnostics.js';
import type { Environment } from '../config/load.js';

export const HELP = `vixy: a failover proxy for Ethereum execution (el) and consensus (cl) nodes

Usage:
  vixy [-c FILE] [-l HOST:PORT]       run the daemon
  vixy check [-c FILE] [--probe]      validate the config

Commands for a running daemon, each with [-c FILE] [--url URL]:
  vixy status [--json] [--watch]      show its state
  vixy drain NODE [--wait] [--force]  send the node no new traffic
  vixy wait NODE                      wait until the node is healthy and prepared
  vixy undrain NODE                   let the node serve again
  vixy pin NODE                       make the node active whenever it is healthy
  vixy unpin el|cl                    end the layer's pin
  vixy reload                         apply the config file again
  vixy restart                        replace it with the installed version, unseen by clients

Options:
  -c, --config FILE        the config file (default: VIXY_CONFIG, else config.toml)
  -l, --listen HOST:PORT   where to listen (default: the config's, else 127.0.0.1:8080)
      --log-level LEVEL    trace, debug, info, warn, error, fatal or silent (default: info)
      --log-format FORMAT  json or pretty (default: pretty on a terminal, else json)
      --probe              also try every node's URLs once, and print a table
      --url URL            the running daemon (default: the config's, else http://127.0.0.1:8080)
      --json               print /status as JSON
      --watch              print again every second, until interrupted
      --wait               return only once nothing runs on the node any more
      --timeout TIME       give up waiting after 90, 90s, 5m or 1h (default: 10m)
      --force              drain even the last healthy or prepared node
  -h, --help               show this text
  -V, --version            show the version

NODE is a node's name, or el/NAME or cl/NAME where both layers use the name.
Given -c or VIXY_CONFIG, the commands find the daemon's address, certificate and admin.token there.
--url and VIXY_ADMIN_TOKEN come first. NODE_EXTRA_CA_CERTS adds a private authority.

Exit codes: 0 fine, 1 run-time failure, 2 bad config or usage, 3 the wait timed out.`;

/** The command ran and did not succeed: a port is taken, a probe failed, the daemon said no. */
export const FAILED = 1;
/** The command line or the config is wrong. */
export const MISUSED = 2;
/** What the command waited for did not come about within `--timeout`. */
export const TIMED_OUT = 3;

/** Ends a command with a message for the user, and no stack trace. */
export class CommandError extends Error {
  override readonly name = 'CommandError';

  constructor(
    readonly exitCode: typeof FAILED | typeof MISUSED | typeof TIMED_OUT,
    message: string,
  ) {
    super(message);
  }
}

const LOG_LEVELS = ['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'] as const;
const LOG_FORMATS = ['json', 'pretty'] as const;
const LAYERS = ['el', 'cl'] as const;

const DEFAULT_WAIT = '10m';

/** Where to find the running daemon. Null is what the operator has not given. */
export interface Target {
  readonly url: URL | null;
  readonly configFile: string | null;
}

export interface NodeCommand extends Target {
  readonly name: 'drain' | 'undrain' | 'pin' | 'wait';
  readonly node: string;
  readonly force: boolean;
  /** Null if the command does not wait. */
  readonly waitMs: number | null;
}

export type ControlCommand =
  | NodeCommand
  | (Target & { readonly name: 'unpin'; readonly layer: Layer })
  | (Target & { readonly name: 'reload' })
  | (Target & { readonly name: 'restart' });

export interface StatusCommand extends Target {
  readonly name: 'status';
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
  wait: { type: 'boolean' },
  timeout: { type: 'string' },
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean', short: 'V' },
} as const;

/** What each command takes besides the log options. The daemon's name on the command line is ''. */
const SYNTAX = {
  '': { options: ['config', 'listen'], operand: null },
  check: { options: ['config', 'probe'], operand: null },
  status: { options: ['url', 'config', 'json', 'watch'], operand: null },
  drain: { options: ['url', 'config', 'force', 'wait', 'timeout'], operand: 'NODE' },
  undrain: { options: ['url', 'config'], operand: 'NODE' },
  wait: { options: ['url', 'config', 'timeout'], operand: 'NODE' },
  pin: { options: ['url', 'config'], operand: 'NODE' },
  unpin: { options: ['url', 'config'], operand: 'el|cl' },
  reload: { options: ['config', 'url'], operand: null },
  restart: { options: ['config', 'url'], operand: null },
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
  const namedFile = values.config ?? (env.VIXY_CONFIG || null);
  const configFile = namedFile ?? 'config.toml';
  const target = { url: readDaemonUrl(values.url), configFile: namedFile };
  const { probe = false, force = false } = values;
  const { json = false, watch = false } = values;
  const [operand = ''] = operands;

  switch (name) {
    case '':
      return { name: 'daemon', configFile, listen: readListen(values.listen), logLevel, logFormat };
    case 'check':
      return { name, configFile, probe };
    case 'status':
      return { name, ...target, json, watch };
    case 'unpin':
      return { name, ...target, layer: oneOf('the layer', operand, LAYERS) };
    case 'reload':
    case 'restart':
      return { name, ...target };
    default: {
      const waitMs = readWait(name === 'wait' || values.wait === true, values.timeout);
      return { name, ...target, node: operand, force, waitMs };
    }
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

function readWait(waits: boolean, timeout: string | undefined): number | null {
  if (!waits && timeout !== undefined) throw misuse('--timeout needs --wait');
  if (!waits) return null;
  const [, count, unit] =
    /^(\d{1,6}(?:\.\d+)?) ?(s|m|min|h)?$/i.exec(timeout ?? DEFAULT_WAIT) ?? [];
  const seconds = Number(count) * ({ m: 60, h: 3600 }[unit?.[0]?.toLowerCase() ?? 's'] ?? 1);
  if (seconds > 0) return Math.ceil(seconds * 1000);
  throw misuse('--timeout must be a time above 0, such as 90 (seconds), 90s, 5m or 1h');
}

function readDaemonUrl(text: string | undefined): URL | null {
  if (text === undefined) return null;
  const written = text.includes('://') ? text : `http://${text}`;
  if (/^https?:/i.test(written) && URL.canParse(written)) return new URL(written);
  throw misuse("--url must be the daemon's HTTP address, such as http://127.0.0.1:8080");
}
