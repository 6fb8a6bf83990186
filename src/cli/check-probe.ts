// `vixy check --probe` tries each URL of a config once. It uses the daemon's own connections,
// clients and readers, so it reads each response as the daemon's probes would. After a failure
// it tries the other layer's API too, to find a node that is listed under the wrong layer.
import { ClClient, getRequest } from '../cl/client.js';
import { GENESIS, HEAD, HEALTH, readGenesis, readHeader } from '../cl/probe.js';
import type { Config, Layer, NodeConfig } from '../config/config.js';
import { createRedact } from '../config/secrets.js';
import { ElClient } from '../el/client.js';
import { readBlockNumber, readChainId } from '../el/probe.js';
import { parseJson } from '../jsonrpc/json.js';
import { makeCall } from '../jsonrpc/request.js';
import { readReplies } from '../jsonrpc/response.js';
import { patientTimeout, systemClock as clock } from '../lib/clock.js';
import { COUNTERS, type Counters, type DeclaredCounters } from '../lib/counters.js';
import { readable } from '../lib/log.js';
import type { Node } from '../pool/pool.js';
import type { FetchOptions } from '../proxy/client.js';
import type { DispatcherDeps } from '../proxy/dispatch.js';
import { Dispatcher } from '../proxy/dispatcher.js';
import type { FetchError, Result, Unusable } from '../proxy/errors.js';
import { connectNode } from '../upstream/node.js';
import { explainFailure, explainStatus, explainUpgrade } from './check-advice.js';

/** What one URL answered. */
interface UrlResult {
  /** What is wrong and how to mend it; null when nothing is. */
  readonly problem: string | null;
  /** A block number or a slot. */
  readonly head?: number;
  /** A chain id in decimal, or a genesis validators root. */
  readonly chain?: string;
}

export interface Finding extends UrlResult {
  readonly layer: Layer;
  readonly node: string;
  readonly key: 'http_url' | 'ws_url' | 'url';
  readonly origin: string;
}

const MAX_RESPONSE_BYTES = 1024 * 1024;

/** Tries every URL of a config, all at one time. The findings hold no secret. */
export async function probeNodes(config: Config): Promise<Finding[]> {
  const probeLayer = async (layer: Layer, chain: string | undefined): Promise<Finding[]> => {
    const key = layer === 'el' && !config.network?.chainId ? 'chain_id is' : 'that of network is';
    const checks = config[layer].nodes.map((node) => new NodeCheck(config, layer, node).run());
    return markOtherChains((await Promise.all(checks)).flat(), chain, key);
  };
  const layers = [
    probeLayer('el', config.el.chainId?.toString()),
    probeLayer('cl', config.network?.root),
  ];
  return (await Promise.all(layers)).flat();
}

/** Fails each URL on another chain than the configured one, or, with none, than the first URL's. */
function markOtherChains(
  findings: readonly Finding[],
  configured: string | undefined,
  key: string,
): Finding[] {
  const first = findings.find(({ chain }) => chain !== undefined);
  const expected = configured ?? first?.chain;
  const source = configured === undefined ? `the ${first?.key} of ${first?.node} has` : key;

  return findings.map((finding) => {
    const { chain, layer } = finding;
    if (chain === undefined || chain === expected) return finding;
    const identity = layer === 'el' ? 'chain id' : 'genesis validators root';
    const problem = `on a different chain: its ${identity} is ${chain}, but ${source} ${expected}`;
    return { ...finding, problem };
  });
}

/** A check names the node of each request, so it needs no pool. It counts and logs nothing. */
function standaloneDeps(config: Config, layer: Layer): DispatcherDeps {
  const ignore = (): void => undefined;
  const declared = Object.fromEntries(Object.keys(COUNTERS).map((key) => [key, ignore]));
  const counters: Counters = {
    ...(declared as Record<keyof DeclaredCounters, typeof ignore>),
    attempt: ignore,
    dutyTime: ignore,
    dutyFirst: ignore,
    dutyFailed: ignore,
    nodeSocket: ignore,
  };
  const route = { state: 'down', reason: 'no node is active in a check' } as const;
  return {
    config: () => config,
    clock,
    counters,
    log: { debug: ignore, info: ignore, warn: ignore, error: ignore },
    redact: createRedact(config.secrets),
    pool: {
      layer,
      route,
      probeSoon: ignore,
      connectionLost: ignore,
      record: ignore,
      findReserve: () => null,
    },
  };
}

/** Tries the URLs of one node. */
class NodeCheck {
  private readonly deps: DispatcherDeps & { readonly dispatcher: Dispatcher };
  private readonly node: Node;
  private readonly el: ElClient;
  private readonly cl: ClClient;
  private readonly options: FetchOptions;

  constructor(
    config: Config,
    private readonly layer: Layer,
    node: NodeConfig,
  ) {
    const deps = standaloneDeps(config, layer);
    this.deps = { ...deps, dispatcher: new Dispatcher(deps) };
    this.node = { name: node.name, config: node, upstream: connectNode(node), probedAt: -Infinity };
    this.el = new ElClient(this.deps);
    this.cl = new ClClient(this.deps);
    this.options = { origin: 'probe', only: this.node, maxBytes: MAX_RESPONSE_BYTES };
  }

  async run(): Promise<Finding[]> {
    const { layer, node } = this;
    const { http, ws } = node.config;
    const check = async (
      key: Finding['key'],
      origin: string,
      result: Promise<UrlResult>,
    ): Promise<Finding> => {
      const { problem, ...rest } = await result;
      return {
        layer,
        node: node.name,
        key,
        origin,
        ...rest,
        problem: problem && this.deps.redact(problem),
      };
    };
    const findings = await Promise.all([
      layer === 'el'
        ? check('http_url', http.origin, this.checkExecution())
        : check('url', http.origin, this.checkBeacon()),
      ...(ws ? [check('ws_url', ws.origin, this.checkSocket(ws.origin))] : []),
    ]);
    this.deps.dispatcher.close();
    await node.upstream.destroy();
    return findings;
  }

  private async checkExecution(): Promise<UrlResult> {
    const head = await this.call('eth_blockNumber', readBlockNumber);
    if (!head.ok) return { problem: await this.explainExecution(head.error) };
    const chain = await this.call('eth_chainId', readChainId);
    return { problem: null, head: head.value, chain: chain.ok ? chain.value : undefined };
  }

  private async checkBeacon(): Promise<UrlResult> {
    const health = await this.cl.send(getRequest(HEALTH), this.options);
    if (!health.ok) return { problem: this.explainError(health.error) };
    const { status, text } = health.value;
    const denied = explainStatus(
      status,
      text?.toString() ?? '',
      this.node.config.http.origin,
      'cl',
    );
    if (denied !== null) return { problem: denied };

    const header = await this.cl.get(HEAD, { ...this.options, read: readHeader });
    if (!header.ok) return { problem: await this.explainBeacon(status, header.error) };
    const genesis = await this.cl.get(GENESIS, { ...this.options, read: readGenesis });
    return {
      problem: status === 200 ? null : explainHealth(status),
      head: header.value.slot,
      chain: genesis.ok ? (genesis.value.root ?? undefined) : undefined,
    };
  }

  private checkSocket(origin: string): Promise<UrlResult> {
    const timeoutMs = this.deps.config().global.healthCheckTimeoutMs;
    return new Promise((resolve) => {
      let isOpen = false;
      const finish = (result: UrlResult): void => {
        timer.cancel();
        socket?.close();
        resolve(result);
      };
      const fail = (reason: string): void =>
        finish({
          problem: isOpen
            ? `the WebSocket opens, but gives no JSON-RPC reply: ${reason}`
            : explainUpgrade(reason, origin),
        });
      const timer = patientTimeout(clock, timeoutMs, () =>
        fail(`no answer within ${timeoutMs} ms`),
      );
      const socket = this.node.upstream.openSocket({
        onOpen: () => {
          isOpen = true;
          socket?.send(makeCall('eth_chainId', '[]', '1').bytes.toString());
        },
        onMessage: (message) => {
          const reply = readReplies(message);
          if (Array.isArray(reply) || reply?.id !== '1') return;
          const chain = reply.result && readChainId(parseJson(reply.result));
          finish({ problem: null, chain: typeof chain === 'string' ? chain : undefined });
        },
        onClose: fail,
      });
    });
  }

  private call<T>(method: string, read: (value: unknown) => T | Unusable): Promise<Result<T>> {
    return this.el.call(method, [], { ...this.options, read: (json) => read(parseJson(json)) });
  }

  /** Advice when no response came, or its status has one usual cause; otherwise null. */
  private explainError({ status, reason }: FetchError): string | null {
    const { origin } = this.node.config.http;
    return status === null
      ? explainFailure(reason, origin)
      : explainStatus(status, reason, origin, this.layer);
  }

  private async explainExecution(error: FetchError): Promise<string> {
    const advice = this.explainError(error);
    if (advice !== null) return advice;
    // Lodestar's 404 looks like a JSON-RPC error.
    if ((await this.cl.get(HEAD, { ...this.options, read: readHeader })).ok) {
      return 'this is a beacon node; move it to [[cl]]';
    }
    if (error.rpc !== null) {
      const text = readable(error.rpc.message, this.deps.redact);
      return `eth_blockNumber fails with "${text}"; check that the node serves the eth API here`;
    }
    return `HTTP ${error.status} with no block number; check that this is the JSON-RPC port (usually 8545) and path`;
  }

  private async explainBeacon(healthStatus: number, error: FetchError): Promise<string> {
    if ((await this.call('eth_blockNumber', readBlockNumber)).ok) {
      return 'this is an execution node (it answers JSON-RPC); move it to [[el.primary]], and give [[cl]] a beacon API, usually on port 5052';
    }
    if (healthStatus === 206 || healthStatus === 503) return explainHealth(healthStatus);
    return (
      this.explainError(error) ??
      `HTTP ${error.status} with no slot for ${HEAD}; check that this is the beacon API's port (usually 5052), and that the URL stops before /eth`
    );
  }
}

function explainHealth(status: number): string {
  const state = status === 206 ? 'syncing, optimistic or without its execution node' : 'not ready';
  return `HTTP ${status} for ${HEALTH}: the node is ${state}`;
}
