// Turns a config file into a `Config`. It reads and decodes the file, parses the TOML, expands
// `${NAME}` from the environment, validates the result and builds the config. It goes on after a
// problem, so that one run reports them all, each with its line.
import { closeSync, openSync, readSync } from 'node:fs';
import { join } from 'node:path';
import type { z } from 'zod';
import {
  DEFAULT_LISTEN,
  isTable,
  type Address,
  type Config,
  type Endpoint,
  type NodeConfig,
  type Tier,
} from './config.js';
import {
  ConfigError,
  explainUnknownKey,
  findConflicts,
  type KeyPath,
  type LocatedProblem,
  type Problem,
} from './diagnostics.js';
import { flatSchema, tieredSchema, validKeys, type Settings } from './schema.js';
import { collectSecrets, percentDecode } from './secrets.js';
import { readToml } from './toml.js';

const MAX_FILE_SIZE = 4 * 1024 * 1024;

/** Reads and validates a config file. Throws a `ConfigError` that lists every problem. */
export function loadConfig(file: string, env: Environment): Config {
  const refuse = (message: string): ConfigError =>
    new ConfigError(file, [{ line: null, key: '', message }]);

  let bytes: Buffer;
  try {
    bytes = readAtMost(file, MAX_FILE_SIZE + 1);
  } catch (error) {
    throw refuse(explainReadError((error as NodeJS.ErrnoException).code, file));
  }
  if (bytes.length > MAX_FILE_SIZE) {
    throw refuse('is larger than 4 MiB, so it is not a config file; check the path');
  }
  return parseConfig(decodeText(bytes), file, env);
}

/** The path may be a pipe or a device, whose size is known only by reading it. */
function readAtMost(file: string, maxBytes: number): Buffer {
  const descriptor = openSync(file, 'r');
  try {
    const buffer = Buffer.allocUnsafe(maxBytes);
    let size = 0;
    for (;;) {
      const count = readSync(descriptor, buffer, size, maxBytes - size, null);
      size += count;
      if (count === 0 || size === maxBytes) return buffer.subarray(0, size);
    }
  } finally {
    closeSync(descriptor);
  }
}

function explainReadError(code: string | undefined, file: string): string {
  switch (code) {
    case 'ENOENT':
    case 'ENOTDIR':
      return 'no such file; create it from config.example.toml, or name another with --config FILE';
    case 'EISDIR':
      return `is a directory; name the file itself, such as ${join(file, 'config.toml')}`;
    case 'EACCES':
    case 'EPERM':
      return 'permission denied; let the user that runs vixy read the file';
    default:
      return `cannot be read (${code ?? 'unknown cause'})`;
  }
}

/** A file's text, from UTF-8 or from UTF-16 (which Windows PowerShell writes), BOM or not. */
function decodeText(bytes: Uint8Array): string {
  const [first, second] = bytes;
  // A config starts with an ASCII character, so without a BOM its zero byte tells the order.
  const isLittleEndian = (first === 0xff && second === 0xfe) || (first !== 0 && second === 0);
  const isBigEndian = (first === 0xfe && second === 0xff) || (first === 0 && second !== 0);
  const encoding = isLittleEndian ? 'utf-16le' : isBigEndian ? 'utf-16be' : 'utf-8';
  return new TextDecoder(encoding).decode(bytes);
}

const NO_NODES =
  'there is no node; add an [[el.primary]] with name and http_url, or a [[cl]] with name and url';

/** Validates a config's text. Throws a `ConfigError` that lists every problem. */
export function parseConfig(text: string, file: string, env: Environment): Config {
  const toml = readToml(text);
  const { document, values, problems: unset } = expandVariables(toml.document, env);
  if (!isTable(document)) throw new ConfigError(file, toml.problems);

  // A `[cl]` with a node's keys is a `[[cl]]` with too few brackets.
  const { cl } = document;
  const isFlat = Array.isArray(cl) || (isTable(cl) && ('name' in cl || 'url' in cl));
  const result = (isFlat ? flatSchema : tieredSchema).safeParse(document);

  // A value with an unset variable or a syntax error is unknown, so nothing more is said of it.
  const unsetPaths = new Set(unset.map(({ path }) => path.join()));
  const brokenLines = new Set(toml.problems.map(({ line }) => line));
  const invalid = [
    ...(result.error?.issues.flatMap(toProblems) ?? []),
    ...findConflicts(document, toml.lineOf),
  ].filter(({ path }) => !unsetPaths.has(path.join()));
  const problems = [...unset, ...invalid]
    .map(({ path, message }) => ({ line: toml.lineOf(path), key: keyOf(path), message }))
    .filter(({ line }) => !brokenLines.has(line))
    .concat(toml.problems);
  if (!result.success || problems.length > 0) throw new ConfigError(file, inFileOrder(problems));

  const config = buildConfig(result.data, values);
  if (config.el.nodes.length + config.cl.nodes.length === 0) {
    throw new ConfigError(file, [{ line: null, key: '', message: NO_NODES }]);
  }
  return config;
}

function toProblems(issue: z.core.$ZodIssue): Problem[] {
  const path = issue.path.filter((part) => typeof part !== 'symbol');
  return issue.code === 'unrecognized_keys'
    ? issue.keys.map((key) => ({
        path: [...path, key],
        message: explainUnknownKey(path, key, validKeys),
      }))
    : [{ path, message: issue.message }];
}

/** What does not look like a key may be a URL or a token in the wrong place, and is not shown. */
function keyOf(path: KeyPath): string {
  return path
    .filter((part) => typeof part === 'string')
    .map((part) => (/^[\w -]{1,40}$/.test(part) ? part : '"…"'))
    .join('.');
}

function inFileOrder(problems: readonly LocatedProblem[]): LocatedProblem[] {
  const distinct = new Map(problems.map((problem) => [JSON.stringify(problem), problem]));
  return [...distinct.values()].sort((a, b) => (a.line ?? 0) - (b.line ?? 0));
}

export type Environment = Readonly<Record<string, string | undefined>>;

interface Expansion {
  readonly document: unknown;
  /** The values that came from the environment. */
  readonly values: readonly string[];
  readonly problems: readonly Problem[];
}

/** `$${` (a literal `${`), `${NAME}`, or a `${` that starts neither. */
const REFERENCE = /\$\$\{|\$\{(?:([A-Za-z_]\w*)\})?/g;

/** Replaces `${NAME}` in every string of a parsed file. A variable's value is not expanded again. */
function expandVariables(document: unknown, env: Environment): Expansion {
  const values: string[] = [];
  const problems: Problem[] = [];

  const expandText = (text: string, path: KeyPath): string =>
    text.replace(REFERENCE, (reference, name: string | undefined) => {
      if (reference === '$${') return '${';
      const value = name !== undefined && Object.hasOwn(env, name) ? env[name] : undefined;
      if (value !== undefined) {
        values.push(value);
        return value;
      }
      const message =
        name === undefined
          ? 'has a "${" that names no variable; write ${NAME}, or $${ for the characters themselves'
          : `the environment variable ${name} is not set; set it, or write the value here`;
      problems.push({ path, message });
      return '';
    });

  const expand = (value: unknown, path: KeyPath): unknown => {
    if (typeof value === 'string') return expandText(value, path);
    if (Array.isArray(value)) return value.map((item, index) => expand(item, [...path, index]));
    // No key takes a date, and as an object it could pass for an empty table.
    if (value instanceof Date) return null;
    if (!isTable(value)) return value;
    return Object.fromEntries(
      Object.entries(value).map(([key, item]) => [key, expand(item, [...path, key])]),
    );
  };

  return { document: expand(document, []), values, problems };
}

type CamelCase<Key> = Key extends `${infer Head}_${infer Tail}`
  ? `${Head}${Capitalize<CamelCase<Tail>>}`
  : Key;

const TIERS: readonly Tier[] = ['primary', 'backup'];

/** Turns a valid file into what the daemon works with. `variables` are the values of its `${VAR}`. */
function buildConfig(settings: Settings, variables: readonly string[]): Config {
  const { server, global, limits, metrics, admin, el, cl } = settings;

  const elNodes = TIERS.flatMap((tier) =>
    el[tier].map((node): NodeConfig => ({
      name: node.name,
      tier,
      http: toEndpoint(node.http_url, node.headers),
      ws: node.ws_url === undefined ? null : toEndpoint(node.ws_url, node.headers),
      healthCheckIntervalMs: node.health_check_interval_ms ?? global.health_check_interval_ms,
      maxConnections: node.max_connections,
      copyValidatorState: false,
      copyRegistrations: false,
      archive: node.archive,
      ...((node.allow_methods !== undefined || node.deny_methods.length > 0) && {
        methods: { allowMethods: node.allow_methods ?? null, denyMethods: node.deny_methods },
      }),
    })),
  );
  const clNodes = TIERS.flatMap((tier) =>
    cl[tier].map((node): NodeConfig => {
      const endpoint = toEndpoint(node.url, node.headers);
      return {
        name: node.name,
        tier,
        // Beacon paths are appended, so a final slash means nothing.
        http: { ...endpoint, path: endpoint.path.replace(/(.)\/$/, '$1') },
        ws: null,
        healthCheckIntervalMs: node.health_check_interval_ms ?? global.health_check_interval_ms,
        maxConnections: node.max_connections,
        copyValidatorState: node.copy_validator_state,
        copyRegistrations: node.copy_registrations,
      };
    }),
  );

  const hasOwnPort = metrics.enabled && (metrics.listen ?? metrics.port) !== undefined;
  const tokens = admin.token === undefined ? server.tokens : [...server.tokens, admin.token];
  return {
    server: {
      listen: addressOf(server),
      shutdownTimeoutMs: server.shutdown_timeout_ms,
      corsOrigins: server.cors_origins,
      tokens: server.tokens,
      denyClPaths: server.deny_cl_paths,
    },
    global: withCamelCaseKeys(global),
    limits: withCamelCaseKeys(limits),
    metrics: { enabled: metrics.enabled, listen: hasOwnPort ? addressOf(metrics) : null },
    admin: { token: admin.token ?? null },
    el: {
      chainId: el.chain_id ?? null,
      allowMethods: el.allow_methods ?? null,
      denyMethods: el.deny_methods,
      transactions: el.transactions,
      nodes: elNodes,
    },
    cl: { nodes: clNodes },
    validators: settings.validators,
    secrets: collectSecrets([...elNodes, ...clNodes], tokens, variables),
  };
}

function addressOf({ listen, host, port }: Settings['server' | 'metrics']): Address {
  return listen ?? { host: host ?? DEFAULT_LISTEN.host, port: port ?? DEFAULT_LISTEN.port };
}

function withCamelCaseKeys<T extends object>(table: T): { [K in keyof T as CamelCase<K>]: T[K] } {
  const entries = Object.entries(table).map(([key, value]: [string, unknown]) => [
    key.replace(/_(.)/g, (_, letter: string) => letter.toUpperCase()),
    value,
  ]);
  return Object.fromEntries(entries) as { [K in keyof T as CamelCase<K>]: T[K] };
}

/** Takes a node's URL apart. Its `user:password@` becomes Basic auth beside the node's headers. */
function toEndpoint(url: URL, headers: Readonly<Record<string, string>>): Endpoint {
  const credentials = percentDecode(`${url.username}:${url.password}`).toString('base64');
  const hasCredentials = url.username !== '' || url.password !== '';
  return {
    origin: url.origin,
    path: url.pathname.replace(/\/{2,}$/, '/'),
    query: url.search.slice(1),
    headers: hasCredentials ? { ...headers, authorization: `Basic ${credentials}` } : headers,
  };
}
