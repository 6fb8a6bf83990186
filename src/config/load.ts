// Turns a config file into a `Config`. It reads and decodes the file, parses the TOML, expands
// references such as `${NAME}`, validates the result and builds the config. It goes on after a
// problem, so that one run reports them all, each with its line.
import { dirname, join } from 'node:path';
import type { z } from 'zod';
import { readCertificate, type Certificate } from './certificate.js';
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
  describeProblem,
  explainUnknownKey,
  findConflicts,
  findDrainedLayers,
  findFullQuorum,
  findUnpinnedLayer,
  type KeyPath,
  type LocatedProblem,
  type Problem,
} from './diagnostics.js';
import { readText } from './files.js';
import { expandReferences, type Environment } from './references.js';
import { flatSchema, tieredSchema, validKeys, type Settings } from './schema.js';
import { collectSecrets, percentDecode } from './secrets.js';
import { buildState } from './state.js';
import { readToml } from './toml.js';

export type { Environment };

/** Reads and validates a config file. Throws a `ConfigError` that lists every problem. */
export function loadConfig(file: string, env: Environment): Config {
  return parseConfig(readConfigText(file), file, env);
}

/** Throws a `ConfigError` that says why the file cannot be read. */
export function readConfigText(file: string): string {
  const read = readText(file, 4);
  if (read.ok) return read.text;
  throw new ConfigError(file, [{ line: null, key: '', message: explainReadError(read, file) }]);
}

function explainReadError({ code, why }: { code: string; why: string }, file: string): string {
  switch (code) {
    case 'EFBIG':
      return 'is larger than 4 MiB, so it is not a config file; check the path';
    case 'ENOENT':
    case 'ENOTDIR':
      return 'no such file; create it from config.example.toml, or name another with --config FILE';
    case 'EISDIR':
      return `is a directory; name the file itself, such as ${join(file, 'config.toml')}`;
    case 'EACCES':
    case 'EPERM':
      return why;
    default:
      return `cannot be read (${code})`;
  }
}

const NO_NODES =
  'there is no node; add an [[el.primary]] with name and http_url, or a [[cl]] with name and url';

/** Validates a config's text. Throws a `ConfigError` that lists every problem. */
export function parseConfig(text: string, file: string, env: Environment): Config {
  const toml = readToml(text);
  const folder = dirname(file);
  const expansion = expandReferences(toml.document, env, folder);
  const { document, values, problems: unset } = expansion;
  if (!isTable(document)) throw new ConfigError(file, toml.problems);

  // A `[cl]` with a node's keys is a `[[cl]]` with too few brackets.
  const { cl } = document;
  const isFlat = Array.isArray(cl) || (isTable(cl) && ('name' in cl || 'url' in cl));
  const result = (isFlat ? flatSchema : tieredSchema).safeParse(document);
  const tls = readCertificate(document.server, folder);
  const locate = ({ path, message }: Problem): LocatedProblem => ({
    line: toml.lineOf(path),
    key: keyOf(path),
    message,
  });

  // A value with an unset variable or a syntax error is unknown, so nothing more is said of it.
  const unsetPaths = new Set(unset.map(({ path }) => path.join()));
  const brokenLines = new Set(toml.problems.map(({ line }) => line));
  const invalid = [
    ...(result.error?.issues.flatMap(toProblems) ?? []),
    ...findConflicts(document, toml.lineOf),
    ...tls.problems,
  ].filter(({ path }) => !unsetPaths.has(path.join()));
  const problems = [...unset, ...invalid]
    .map(locate)
    .filter(({ line }) => !brokenLines.has(line))
    .concat(toml.problems);
  if (!result.success || problems.length > 0) throw new ConfigError(file, inFileOrder(problems));

  const warnings = [
    ...expansion.warnings,
    ...findUnpinnedLayer(document),
    ...findDrainedLayers(document),
    ...findFullQuorum(document),
  ].map((one) => describeProblem(file, locate(one)));
  const state = buildState(result.data.state, folder, env);
  const config = { ...buildConfig(result.data, values, tls.certificate), state, warnings };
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

type CamelCase<Key> = Key extends `${infer Head}_${infer Tail}`
  ? `${Head}${Capitalize<CamelCase<Tail>>}`
  : Key;

const TIERS: readonly Tier[] = ['primary', 'backup'];

/** Turns a valid file into what the daemon works with. `variables` are its references' values. */
function buildConfig(
  settings: Settings,
  variables: readonly string[],
  certificate: Certificate,
): Omit<Config, 'state' | 'warnings'> {
  const { server, global, limits, metrics, admin, el, cl } = settings;

  const elNodes = TIERS.flatMap((tier) =>
    el[tier].map((node): NodeConfig => ({
      name: node.name,
      tier,
      http: toEndpoint(node.http_url, node.headers),
      ws: node.ws_url === undefined ? null : toEndpoint(node.ws_url, node.headers),
      healthCheckIntervalMs: node.health_check_interval_ms ?? global.health_check_interval_ms,
      maxConnections: node.max_connections,
      metered: node.metered,
      maxRequestsPerSecond: node.max_requests_per_second ?? null,
      copyValidatorState: false,
      copyRegistrations: false,
      archive: node.archive,
      ...(node.drained && { drained: true }),
      ...((node.allow_methods !== undefined || node.deny_methods.length > 0) && {
        methods: { allowMethods: node.allow_methods ?? null, denyMethods: node.deny_methods },
      }),
    })),
  );
  const clNodes = TIERS.flatMap((tier) =>
    cl[tier].map((node): NodeConfig => {
      const endpoint = toEndpoint(node.url, node.headers);
      const drained = node.drained || elNodes.some((one) => one.name === node.el && one.drained);
      return {
        name: node.name,
        tier,
        // Beacon paths are appended, so a final slash means nothing.
        http: { ...endpoint, path: endpoint.path.replace(/(.)\/$/, '$1') },
        ws: null,
        healthCheckIntervalMs: node.health_check_interval_ms ?? global.health_check_interval_ms,
        maxConnections: node.max_connections,
        metered: node.metered,
        maxRequestsPerSecond: node.max_requests_per_second ?? null,
        copyValidatorState: node.copy_validator_state,
        copyRegistrations: node.copy_registrations,
        ...(drained && { drained }),
        ...(node.el !== undefined && { el: node.el }),
      };
    }),
  );

  const hasOwnPort = metrics.enabled && (metrics.listen ?? metrics.port) !== undefined;
  const tokens = [...server.tokens, ...server.clients.map(({ token }) => token)];
  if (admin.token !== undefined) tokens.push(admin.token);
  if (settings.state.url) tokens.push(settings.state.url.password);
  return {
    network: settings.network ?? null,
    server: {
      listen: addressOf(server),
      shutdownDelayMs: server.shutdown_delay_ms,
      shutdownTimeoutMs: server.shutdown_timeout_ms,
      shutdownSpreadMs: server.shutdown_spread_ms,
      restartTimeoutMs: server.restart_timeout_ms,
      lingerMs: server.linger_ms,
      corsOrigins: server.cors_origins,
      tokens: server.tokens,
      denyClPaths: server.deny_cl_paths,
      clients: server.clients.map((client) => ({
        name: client.name,
        token: client.token,
        allowMethods: client.allow_methods ?? null,
        denyMethods: client.deny_methods,
        denyClPaths: client.deny_cl_paths,
        maxRequestsPerSecond: client.max_requests_per_second ?? null,
        maxConcurrentRequests: client.max_concurrent_requests ?? null,
      })),
      ...certificate,
    },
    global: withCamelCaseKeys(global),
    limits: withCamelCaseKeys(limits),
    metrics: { enabled: metrics.enabled, listen: hasOwnPort ? addressOf(metrics) : null },
    log: withCamelCaseKeys(settings.log),
    admin: { token: admin.token ?? null },
    el: {
      chainId: el.chain_id ?? settings.network?.chainId ?? null,
      allowMethods: el.allow_methods ?? null,
      denyMethods: el.deny_methods,
      transactions: el.transactions,
      liveSubscriptions: el.live_subscriptions,
      nodes: elNodes,
    },
    cl: { nodes: clNodes },
    validators: withCamelCaseKeys(settings.validators),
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
