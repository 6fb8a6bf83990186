import { DEFAULT_LISTEN } from './address.js';
import type { Address, Config, NodeConfig, Tier } from './config.js';
import type { Settings } from './schema.js';
import { collectSecrets } from './secrets.js';
import { toEndpoint } from './to-endpoint.js';

type CamelCase<Key> = Key extends `${infer Head}_${infer Tail}`
  ? `${Head}${Capitalize<CamelCase<Tail>>}`
  : Key;

const TIERS: readonly Tier[] = ['primary', 'backup'];

/** Turns a valid file into what the daemon works with. `variables` are the values of its `${VAR}`. */
export function buildConfig(settings: Settings, variables: readonly string[]): Config {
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
      nodes: elNodes,
    },
    cl: { nodes: clNodes },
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
