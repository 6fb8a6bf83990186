// The config as the daemon works with it: validated, with defaults filled in and URLs taken apart.
// `load.ts` builds it from a file. The helpers at the end need no parser, so commands that read no
// config can use them and still start quickly.
import { isIPv4, isIPv6 } from 'node:net';
import type { Network } from './networks.js';

export type Layer = 'el' | 'cl';
export type Tier = 'primary' | 'backup';

export interface Address {
  /** Without brackets, also for IPv6. */
  readonly host: string;
  readonly port: number;
}

/** A node's URL, taken apart. Only `origin` may be shown to anyone. */
export interface Endpoint {
  /** Scheme, host and port. */
  readonly origin: string;
  /** As written, at least `/`. */
  readonly path: string;
  /** Without the `?`; empty when there is none. */
  readonly query: string;
  /** The node's `headers` and its Basic auth, with lower-case names. */
  readonly headers: Readonly<Record<string, string>>;
}

export interface MethodLists {
  /** Null allows all. */
  readonly allowMethods: readonly string[] | null;
  readonly denyMethods: readonly string[];
}

export interface NodeConfig {
  readonly name: string;
  readonly tier: Tier;
  readonly http: Endpoint;
  /** Always null on the consensus layer. */
  readonly ws: Endpoint | null;
  /** The node's own, else the global one. */
  readonly healthCheckIntervalMs: number;
  readonly maxConnections: number;
  /** Each request to it costs money. */
  readonly metered: boolean;
  /** The file drains it, or the execution node that it names. */
  readonly drained?: boolean;
  /** A beacon node's execution node, by name. */
  readonly el?: string;
  readonly maxRequestsPerSecond: number | null;
  /** Always false on the execution layer. */
  readonly copyValidatorState: boolean;
  /** Always false on the execution layer. */
  readonly copyRegistrations: boolean;
  /** The operator says that it holds all history. This and the lists are the execution layer's. */
  readonly archive?: boolean;
  readonly methods?: MethodLists;
}

/** One of `[[server.clients]]`. Its lists hold on top of the global ones; null sets no bound. */
export interface ClientConfig {
  readonly name: string;
  readonly token: string;
  readonly allowMethods: readonly string[] | null;
  readonly denyMethods: readonly string[];
  readonly denyClPaths: readonly string[];
  readonly maxRequestsPerSecond: number | null;
  readonly maxConcurrentRequests: number | null;
}

export interface ServerConfig {
  readonly listen: Address;
  readonly shutdownDelayMs: number;
  readonly shutdownTimeoutMs: number;
  readonly shutdownSpreadMs: number;
  readonly restartTimeoutMs: number;
  readonly lingerMs: number;
  readonly corsOrigins: readonly string[];
  readonly tokens: readonly string[];
  readonly denyClPaths: readonly string[];
  readonly clients: readonly ClientConfig[];
  /** PEM text. Both are null on a plain port. */
  readonly tlsCert: string | null;
  readonly tlsKey: string | null;
}

interface GlobalConfig {
  readonly maxElLagBlocks: number;
  readonly maxClLagSlots: number;
  /** 0 turns the rule off. */
  readonly maxHeadDelayMs: number;
  readonly healthCheckIntervalMs: number;
  readonly healthCheckMaxFailures: number;
  readonly healthCheckMinSuccesses: number;
  readonly healthCheckTimeoutMs: number;
  readonly proxyTimeoutMs: number;
  readonly stateTimeoutMs: number;
  readonly maxRetries: number;
  readonly maxBodySize: number;
  readonly failback: 'auto' | 'ordered' | 'manual';
  readonly failbackDelayMs: number;
  readonly serveStale: boolean;
  readonly maxBackfillBlocks: number;
  readonly catchUpWaitMs: number;
  readonly hedge: boolean;
  readonly hedgeMinMs: number;
}

interface Limits {
  /** Bytes of one beacon request body. */
  readonly maxClBodySize: number;
  /** Bytes of one layer's request bodies held at one time. */
  readonly maxTotalBodySize: number;
  readonly maxBatchCalls: number;
  readonly maxJsonDepth: number;
  /** Client connections, of every kind. */
  readonly maxConnections: number;
  readonly maxCallsPerSocket: number;
  readonly maxSubscriptionsPerSocket: number;
  readonly maxFilters: number;
  readonly maxClientQueueSize: number;
  /** Bytes queued for all slow clients; and, apart from those, of all replies being held whole. */
  readonly maxTotalQueueSize: number;
  /** Bytes of a node's reply that has to be held whole: for a WebSocket, a split batch, the feed. */
  readonly maxReplySize: number;
  /** Bytes of headers and logs in the feed's window. */
  readonly maxFeedSize: number;
  readonly maxKeptTransactionsSize: number;
  readonly headerTimeoutMs: number;
  readonly bodyTimeoutMs: number;
  /** Requests of one layer that have no answer from a node yet. */
  readonly maxWaitingRequests: number;
}

export interface ElConfig {
  /** From `chain_id`, or else from `network`. */
  readonly chainId: bigint | null;
  /** Null allows every method. */
  readonly allowMethods: readonly string[] | null;
  readonly denyMethods: readonly string[];
  readonly transactions: 'replay' | 'broadcast' | 'once';
  readonly liveSubscriptions: readonly string[];
  /** Primaries first, each tier in file order. Empty when the layer is left out. */
  readonly nodes: readonly NodeConfig[];
}

/** Valkey or Redis. */
export interface StoreServer extends Address {
  readonly tls: boolean;
  /** Both are empty when there is none. */
  readonly username: string;
  readonly password: string;
  readonly database: number;
}

export interface StateConfig {
  /** An absolute path. */
  readonly file: string | null;
  readonly server: StoreServer | null;
  readonly prefix: string;
}

export interface Config {
  /** Null lets each layer learn its chain from the nodes. */
  readonly network: Network | null;
  readonly server: ServerConfig;
  readonly global: GlobalConfig;
  readonly limits: Limits;
  /** With a null `listen`, `/metrics` is on the main port. */
  readonly metrics: { readonly enabled: boolean; readonly listen: Address | null };
  readonly log: { readonly requests: 'problems' | 'all' | 'none'; readonly slowRequestMs: number };
  readonly admin: { readonly token: string | null };
  readonly state: StateConfig;
  readonly el: ElConfig;
  readonly cl: { readonly nodes: readonly NodeConfig[] };
  readonly validators: {
    readonly broadcast: boolean;
    readonly quorum: number;
    readonly switchAtSlotEnd: boolean;
  };
  /** Every text that must never be shown: URL keys, passwords, header values, tokens. */
  readonly secrets: readonly string[];
  /** What the operator should hear of a config that is valid. */
  readonly warnings: readonly string[];
}

export const layers: readonly Layer[] = ['el', 'cl'];

/** A node's name as an HTTP header can carry it: what is not ASCII is percent-encoded. */
export function nameForHeader(name: string): string {
  return name.replace(/[^\x20-\x7e]+/g, encodeURIComponent);
}

export const DEFAULT_LISTEN: Address = { host: '127.0.0.1', port: 8080 };

/** An IP address or a host name, without brackets; null if the text is neither. */
export function parseHost(text: string): string | null {
  const host = text.trim();
  const bare = host.replace(/^\[(.*)\]$/, '$1');
  if (isIPv6(bare)) return bare;
  if (/^[\d.]*$/.test(host)) return isIPv4(host) ? host : null;
  return /^\w[\w.-]*$/.test(host) ? host.toLowerCase() : null;
}

/** Reads `HOST:PORT`, with an IPv6 host in brackets; null if the text is anything else. */
export function parseAddress(text: string): Address | null {
  const [, hostText = '', portText] = /^(\[.*\]|[^:\s]*):(\d{1,5})$/.exec(text.trim()) ?? [];
  const host = parseHost(hostText);
  const port = Number(portText);
  return host !== null && port <= 65_535 ? { host, port } : null;
}

export type Table = Readonly<Record<string, unknown>>;

export function isTable(value: unknown): value is Table {
  return (
    typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof Date)
  );
}
