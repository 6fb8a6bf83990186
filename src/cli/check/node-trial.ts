import type { Layer, NodeConfig } from '../../config/config.js';
import { patientTimeout, type Clock } from '../../lib/clock.js';
import { fetchWhole, type Fetched } from '../../upstream/fetch-whole.js';
import type { NodeRequest, Upstream } from '../../upstream/upstream.js';
import { jsonAt } from '../json-at.js';
import { explainFailure, explainStatus } from './explain-refusal.js';
import type { Outcome } from './finding.js';
import { call, callText, get, quantityIn } from './questions.js';

export interface TrialParts {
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
export class NodeTrial {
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
