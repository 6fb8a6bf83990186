// Lists every key of the config file, with its kind of value and its default. To add a key, add it
// here, in `config.ts` and in docs/configuration.md. `load.ts` copies the keys of `[global]` and
// `[limits]` by itself, and the others by name.
import { stateKeys } from './state.js';
import * as value from './values.js';
import * as z from 'zod';

const MIB = 1024 * 1024;

const listen = {
  listen: value.address.optional(),
  host: value.host.optional(),
  port: value.port.optional(),
};

const methodLists = {
  allow_methods: value
    .list(value.methodPattern, 'eth_*')
    .min(1, 'is empty, which would refuse every call; list methods, or remove the key to allow all')
    .optional(),
  deny_methods: value.list(value.methodPattern, 'debug_*').default([]),
};

const deniedPaths = value.list(value.pathPattern, '/eth/v2/debug/*').default([]);

const client = {
  name: value.clientName,
  token: value.token,
  ...methodLists,
  deny_cl_paths: deniedPaths,
  max_requests_per_second: value.count.optional(),
  max_concurrent_requests: value.count.optional(),
};

const server = {
  ...listen,
  shutdown_delay_ms: value.milliseconds(0).default(0),
  shutdown_timeout_ms: value.milliseconds(0).default(10_000),
  shutdown_spread_ms: value.milliseconds(0).default(2000),
  restart_timeout_ms: value.milliseconds(1).default(30_000),
  linger_ms: value.milliseconds(0).default(3_600_000),
  cors_origins: value.list(value.origin, 'https://app.example').default([]),
  tokens: value.list(value.token, '${TOKEN}').default([]),
  deny_cl_paths: deniedPaths,
  clients: tables('server.clients', client, 'client'),
  tls_cert: value.file('/etc/vixy/cert.pem').default(''),
  tls_key: value.file('/etc/vixy/key.pem').default(''),
};

const global = {
  max_el_lag_blocks: value.integer(0).default(5),
  max_cl_lag_slots: value.integer(0).default(3),
  max_head_delay_ms: value.milliseconds(0).default(4000),
  health_check_interval_ms: value.milliseconds(1).default(1000),
  health_check_max_failures: value.count.default(3),
  health_check_min_successes: value.count.default(2),
  health_check_timeout_ms: value.milliseconds(1).default(2000),
  proxy_timeout_ms: value.milliseconds(1).default(30_000),
  state_timeout_ms: value.milliseconds(1).default(180_000),
  max_retries: value.integer(0).default(2),
  max_body_size: value.size.default(10 * MIB),
  failback: value.failback.default('auto'),
  failback_delay_ms: value.milliseconds(0).default(10_000),
  serve_stale: value.flag.default(false),
  max_backfill_blocks: value.count.default(256),
  catch_up_wait_ms: value.milliseconds(0).default(2000),
  hedge: value.flag.default(true),
  hedge_min_ms: value.milliseconds(1).default(200),
};

const limits = {
  max_cl_body_size: value.size.default(128 * MIB),
  max_total_body_size: value.totalSize.default(512 * MIB),
  max_batch_calls: value.count.default(5000),
  max_json_depth: value.count.default(128),
  max_connections: value.count.default(20_000),
  max_calls_per_socket: value.count.default(4096),
  max_subscriptions_per_socket: value.count.default(10_000),
  max_filters: value.count.default(20_000),
  max_client_queue_size: value.totalSize.default(32 * MIB),
  max_total_queue_size: value.totalSize.default(512 * MIB),
  max_reply_size: value.size.default(256 * MIB),
  max_feed_size: value.totalSize.default(64 * MIB),
  max_kept_transactions_size: value.totalSize.default(64 * MIB),
  header_timeout_ms: value.milliseconds(1).default(10_000),
  body_timeout_ms: value.milliseconds(1).default(30_000),
  max_waiting_requests: value.count.default(10_000),
};

const metrics = { enabled: value.flag.default(true), ...listen };
const log = {
  requests: value.loggedRequests.default('problems'),
  slow_request_ms: value.milliseconds(1).default(2000),
};
const admin = { token: value.token.optional() };
const validators = {
  broadcast: value.flag.default(true),
  quorum: value.count.default(1),
  switch_at_slot_end: value.flag.default(true),
};

const node = {
  name: value.nodeName,
  headers: value.headers.default({}),
  health_check_interval_ms: value.milliseconds(1).optional(),
  max_connections: value.count.default(256),
  metered: value.flag.default(false),
  drained: value.flag.default(false),
  max_requests_per_second: value.count.optional(),
};

const elNode = {
  ...node,
  http_url: value.url('http', 'http://10.0.0.1:8545'),
  ws_url: value.unlessEmpty(value.url('ws', 'ws://10.0.0.1:8546')),
  archive: value.flag.default(false),
  ...methodLists,
};

const clNode = {
  ...node,
  url: value.url('http', 'http://10.0.0.1:5052'),
  el: value.unlessEmpty(value.nodeName),
  copy_validator_state: value.flag.default(true),
  copy_registrations: value.flag.default(false),
};

type Strict<Shape extends z.ZodRawShape> = z.ZodObject<Shape, z.core.$strict>;

function table<Shape extends z.ZodRawShape>(name: string, shape: Shape): Strict<Shape> {
  return z.strictObject(shape, { error: `must be a table; write [${name}], with single brackets` });
}

function tables<Shape extends z.ZodRawShape>(
  name: string,
  shape: Shape,
  each = 'node',
): z.ZodDefault<z.ZodArray<Strict<Shape>>> {
  const error = `must be a list of ${each}s; write [[${name}]], with double brackets, above each ${each}`;
  return z.array(z.strictObject(shape, { error }), { error }).default([]);
}

const el = {
  chain_id: value.chainId.optional(),
  ...methodLists,
  transactions: value.transactions.default('replay'),
  live_subscriptions: value.list(value.subscriptionKind, 'newSideHeads').default([]),
  primary: tables('el.primary', elNode),
  backup: tables('el.backup', elNode),
};

const cl = { primary: tables('cl.primary', clNode), backup: tables('cl.backup', clNode) };

const root = {
  network: value.unlessEmpty(value.network),
  server: table('server', server).prefault({}),
  global: table('global', global).prefault({}),
  limits: table('limits', limits).prefault({}),
  metrics: table('metrics', metrics).prefault({}),
  log: table('log', log).prefault({}),
  admin: table('admin', admin).prefault({}),
  state: table('state', stateKeys).prefault({}),
  validators: table('validators', validators).prefault({}),
  el: z
    .strictObject(el, { error: 'write [[el.primary]] or [[el.backup]] above each node' })
    .prefault({}),
  cl: z.strictObject(cl, { error: 'write [[cl]] above each node' }).prefault({}),
};

/** A file with `[[cl.primary]]` and `[[cl.backup]]`, or with no beacon node. */
export const tieredSchema = z.strictObject(root);

/** A file with `[[cl]]`, whose beacon nodes are all primaries. */
export const flatSchema = z.strictObject({
  ...root,
  cl: tables('cl', clNode).transform((primary) => ({ primary, backup: [] })),
});

/** A valid file, with its defaults filled in. */
export type Settings = z.output<typeof tieredSchema>;

/** The keys that each table takes, by its header. */
export const validKeys: ReadonlyMap<string, readonly string[]> = new Map(
  Object.entries({
    '': root,
    '[server]': server,
    '[[server.clients]]': client,
    '[global]': global,
    '[limits]': limits,
    '[metrics]': metrics,
    '[log]': log,
    '[admin]': admin,
    '[state]': stateKeys,
    '[validators]': validators,
    '[el]': el,
    '[[el.primary]]': elNode,
    '[[el.backup]]': elNode,
    '[[cl]]': clNode,
    '[cl]': cl,
    '[[cl.primary]]': clNode,
    '[[cl.backup]]': clNode,
  }).map(([header, shape]) => [header, Object.keys(shape)]),
);
