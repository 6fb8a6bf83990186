import type { Config, Layer, NodeConfig } from '../config/config.js';
import { createRedact } from '../config/secrets.js';
import { patientTimeout, systemClock, type Clock } from '../lib/clock.js';
import { fetchWhole, type Fetched } from '../upstream/fetch-whole.js';
import { connectNode } from '../upstream/node.js';
import type { NodeRequest, Upstream } from '../upstream/upstream.js';
import { jsonAt } from './json-at.js';

/** What one URL answered. */
export interface Outcome {
  /** What is wrong and how to mend it; null when nothing is. */
  readonly problem: string | null;
  /** A block number or a slot. */
  readonly head?: bigint;
  /** A chain id in decimal, or a genesis validators root. */
  readonly chain?: string;
}

export interface Finding extends Outcome {
  readonly layer: Layer;
  readonly node: string;
  readonly key: 'http_url' | 'ws_url' | 'url';
  readonly origin: string;
}

/** Tries every URL of a config, all at one time. The findings hold no secret. */
export async function probeNodes(config: Config): Promise<Finding[]> {
  const redact = createRedact(config.secrets);
  const timeoutMs = config.global.healthCheckTimeoutMs;

  const probeNode = async (layer: Layer, node: NodeConfig): Promise<Finding[]> => {
    const upstream = connectNode(node);
    const trial = new NodeTrial({ node, upstream, clock: systemClock, timeoutMs, redact });
    const [http, ws] = await Promise.all([
      layer === 'el' ? trial.execution() : trial.beacon(),
      node.ws && trial.socket(node.ws.origin),
    ]);
    await upstream.destroy();
    const where = { layer, node: node.name };
    const findings: Finding[] = [
      { ...where, key: layer === 'el' ? 'http_url' : 'url', origin: node.http.origin, ...http },
    ];
    if (node.ws && ws) findings.push({ ...where, key: 'ws_url', origin: node.ws.origin, ...ws });
    return findings.map((found) => ({ ...found, problem: found.problem && redact(found.problem) }));
  };

  const probeLayer = async (layer: Layer, chain: string | undefined): Promise<Finding[]> => {
    const findings = await Promise.all(config[layer].nodes.map((node) => probeNode(layer, node)));
    return markOtherChains(findings.flat(), chain);
  };

  const layers = [probeLayer('el', config.el.chainId?.toString()), probeLayer('cl', undefined)];
  return (await Promise.all(layers)).flat();
}

/** Fails the URLs of one layer whose chain is not the configured one, else not the first one's. */
function markOtherChains(findings: readonly Finding[], configured: string | undefined): Finding[] {
  const first = findings.find(({ chain }) => chain !== undefined);
  const expected = configured ?? first?.chain;
  const source =
    configured === undefined ? `the ${first?.key} of ${first?.node} has` : 'chain_id is';

  return findings.map((finding) => {
    const { chain, layer } = finding;
    if (chain === undefined || chain === expected) return finding;
    const identity = layer === 'el' ? 'chain id' : 'genesis validators root';
    const problem = `on a different chain: its ${identity} is ${chain}, but ${source} ${expected}`;
    return { ...finding, problem };
  });
}

interface TrialParts {
  readonly node: NodeConfig;
  readonly upstream: Upstream;
  readonly clock: Clock;
  readonly timeoutMs: number;
  readonly redact: (text: string) => string;
}

const MAX_ANSWER_SIZE = 1024 * 1024;
const HEALTH = '/eth/v1/node/health';
const HEAD = '/eth/v1/beacon/headers/head';

/** Tries one node's URLs over the same connections that the daemon would use. */
class NodeTrial {
  constructor(private readonly parts: TrialParts) {}

  async execution(): Promise<Outcome> {
    const answer = await this.ask(call('eth_blockNumber'));
    const head = isOk(answer) ? quantityIn(answer.body) : undefined;
    if (head === undefined) return { problem: await this.explainExecution(answer) };
    const identity = await this.ask(call('eth_chainId'));
    const chain = isOk(identity) ? quantityIn(identity.body)?.toString() : undefined;
    return { problem: null, head, chain };
  }

  async beacon(): Promise<Outcome> {
    const health = await this.ask(get(HEALTH));
    const refusal = this.explainRefusal(health, 'cl');
    if (refusal !== null || !health.ok) return { problem: refusal };

    const header = await this.ask(get(HEAD));
    const head = slotIn(header);
    if (head === undefined) return { problem: await this.explainBeacon(health.status, header) };

    const genesis = await this.ask(get('/eth/v1/beacon/genesis'));
    const root = isOk(genesis) ? jsonAt(genesis.body, 'data', 'genesis_validators_root') : null;
    const isRoot = typeof root === 'string' && /^0x[\da-f]{64}$/i.test(root);
    const problem = health.status === 200 ? null : explainHealth(health.status);
    return { problem, head, chain: isRoot ? root.toLowerCase() : undefined };
  }

  socket(origin: string): Promise<Outcome> {
    const { upstream, clock, timeoutMs } = this.parts;
    return new Promise((resolve) => {
      let isOpen = false;
      const finish = (outcome: Outcome): void => {
        timer.cancel();
        socket?.close();
        resolve(outcome);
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
      const socket = upstream.openSocket({
        onOpen: () => {
          isOpen = true;
          socket?.send(callText('eth_chainId'));
        },
        onMessage: (message) => {
          if (jsonAt(message, 'id') !== 1) return;
          finish({ problem: null, chain: quantityIn(message)?.toString() });
        },
        onClose: fail,
      });
    });
  }

  private ask(request: NodeRequest): Promise<Fetched> {
    const { upstream, clock, timeoutMs } = this.parts;
    const options = { lane: 'probe', clock, timeoutMs, maxBytes: MAX_ANSWER_SIZE } as const;
    return fetchWhole(upstream, request, options);
  }

  private explainRefusal(answer: Fetched, layer: Layer): string | null {
    const { origin } = this.parts.node.http;
    return answer.ok
      ? explainStatus(answer.status, answer.body.toString(), origin, layer)
      : explainFailure(answer.reason, origin);
  }

  private async explainExecution(answer: Fetched): Promise<string | null> {
    const refusal = this.explainRefusal(answer, 'el');
    if (refusal !== null || !answer.ok) return refusal;

    const message = jsonAt(answer.body, 'error', 'message');
    if (typeof message === 'string') {
      // Masked before it is cut, or the start of a secret would be left.
      const text = this.parts.redact(message).slice(0, 200);
      return `eth_blockNumber fails with "${text}"; check that the node serves the eth API here`;
    }
    if (slotIn(await this.ask(get(HEAD))) !== undefined) {
      return 'this is a beacon node; move it to [[cl]]';
    }
    return `HTTP ${answer.status} with no block number; check that this is the JSON-RPC port (usually 8545) and path`;
  }

  private async explainBeacon(healthStatus: number, header: Fetched): Promise<string> {
    const other = await this.ask(call('eth_blockNumber'));
    if (isOk(other) && quantityIn(other.body) !== undefined) {
      return 'this is an execution node (it answers JSON-RPC); move it to [[el.primary]], and give [[cl]] a beacon API, usually on port 5052';
    }
    if (healthStatus === 206 || healthStatus === 503) return explainHealth(healthStatus);
    const status = header.ok ? header.status : healthStatus;
    return (
      this.explainRefusal(header, 'cl') ??
      `HTTP ${status} with no slot for ${HEAD}; check that this is the beacon API's port (usually 5052), and that the URL stops before /eth`
    );
  }
}

function isOk(answer: Fetched): answer is Fetched & { ok: true; status: 200 } {
  return answer.ok && answer.status === 200;
}

function slotIn(answer: Fetched): bigint | undefined {
  const slot = isOk(answer) ? jsonAt(answer.body, 'data', 'header', 'message', 'slot') : null;
  const digits = typeof slot === 'string' || typeof slot === 'number' ? `${slot}` : '';
  return /^\d{1,20}$/.test(digits) ? BigInt(digits) : undefined;
}

function explainHealth(status: number): string {
  const state = status === 206 ? 'syncing, optimistic or without its execution node' : 'not ready';
  return `HTTP ${status} for ${HEALTH}: the node is ${state}`;
}

function explainUpgrade(reason: string, origin: string): string {
  const status = Number(/\bHTTP (\d{3})\b/.exec(reason)?.[1]);
  if (Number.isNaN(status)) return `no WebSocket: ${explainFailure(reason, origin)}`;
  const advice =
    explainStatus(status, '', origin, 'el') ??
    `HTTP ${status}; use the node's WebSocket port (usually 8546, turned on with --ws), or remove ws_url`;
  return `does not upgrade to a WebSocket: ${advice}`;
}

function callText(method: string): string {
  return JSON.stringify({ jsonrpc: '2.0', id: 1, method, params: [] });
}

export function call(method: string): NodeRequest {
  const headers = ['content-type', 'application/json'];
  return { method: 'POST', path: '', headers, body: Buffer.from(callText(method)) };
}

export function get(path: string): NodeRequest {
  return { method: 'GET', path, headers: ['accept', 'application/json'], body: null };
}

/** The number in a JSON-RPC reply, if it has one. */
function quantityIn(reply: Buffer): bigint | undefined {
  const result = jsonAt(reply, 'result');
  return typeof result === 'string' && /^0x[\da-f]{1,64}$/i.test(result)
    ? BigInt(result)
    : undefined;
}

const ENGINE_PORT = '8551';
const USE_RPC_PORT = 'use the JSON-RPC port, usually 8545 (8546 for ws_url)';

/** What to do about a node that gave no answer, from the few words that say why. */
function explainFailure(reason: string, origin: string): string {
  const { port } = new URL(origin);
  if (/refused/i.test(reason)) {
    const engine = port === ENGINE_PORT ? `; ${port} is the engine port: ${USE_RPC_PORT}` : '';
    return `${reason}: nothing listens there; check the port, and that the node runs with this API turned on${engine}`;
  }
  if (/certificate/i.test(reason)) {
    return `${reason}; if a private authority signed it, name its certificate in NODE_EXTRA_CA_CERTS`;
  }
  if (/TLS|SSL/.test(reason)) return `${reason}; for a plain port, write http:// or ws://`;
  return `${reason}; check the host, the port, the scheme and any firewall`;
}

/** What to do about an HTTP status that has one usual cause; null for any other. */
function explainStatus(status: number, body: string, origin: string, layer: Layer): string | null {
  const cause = causeOf(status, body, new URL(origin), layer);
  return cause && `HTTP ${status}: ${cause}`;
}

function causeOf(status: number, body: string, url: URL, layer: Layer): string | null {
  if (status === 401 || status === 403) return causeOfRefusal(status, body, url, layer);
  if (status >= 300 && status < 400) return 'a redirect, which is not followed; use the final URL';
  if (status === 402) return "the provider's plan is used up or disabled";
  if (status === 429)
    return "rate limited; raise this node's health_check_interval_ms, or the plan";
  return null;
}

function causeOfRefusal(status: number, body: string, url: URL, layer: Layer): string {
  const host = url.hostname;
  const allowlist =
    layer === 'el' ? 'Besu with --host-allowlist' : 'Teku with --rest-api-host-allowlist';
  if (/invalid host specified/i.test(body)) {
    return `the node refuses this host name; start geth with --http.vhosts=${host}`;
  }
  if (/host not authorized/i.test(body)) {
    return `the node refuses this host name; start ${allowlist}=${host}`;
  }
  if (url.port === ENGINE_PORT || /^missing token\s*$|\bJWT\b/i.test(body)) {
    const instead = layer === 'el' ? USE_RPC_PORT : 'use the beacon API, usually on port 5052';
    return `this looks like the engine port, which wants a JWT; ${instead}`;
  }
  if (status === 401) {
    return 'the credentials are missing or wrong; check the key in the URL, user:password@ and headers';
  }
  const flags = layer === 'el' ? `geth with --http.vhosts=${host}, ${allowlist}` : allowlist;
  return `forbidden; check the API key, or let the node accept this host name: start ${flags}=${host}`;
}
