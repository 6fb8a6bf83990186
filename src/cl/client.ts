import { decodeBody } from '../http/body.js';
import { parseJson } from '../jsonrpc/json.js';
import type { LayerDeps } from '../proxy/deps.js';
import { DELIVER, type Answer, type Verdict } from '../proxy/policy.js';
import { judge } from './errors.js';

export type Got<T> =
  | { readonly kind: 'found'; readonly value: T }
  /** `missing`: the nodes answered, and none has it. `failed`: no node gave a usable answer. */
  | { readonly kind: 'missing' | 'failed'; readonly reason: string };

/** `read` gives null for a reply that is not what was asked for. */
export type OwnGet = <T>(path: string, read: (json: unknown) => T | null) => Promise<Got<T>>;

const HEADERS = ['accept', 'application/json'];
const MAX_REPLY_BYTES = 1024 * 1024;
const NOT_THERE = new Set([200, 400, 404, 405, 410, 501]);

/** The proxy's own reads. They share the attempt loop, and ask on until a node has the thing. */
export function createOwnGet({ forwarder }: LayerDeps, signal: AbortSignal): OwnGet {
  return async <T>(path: string, read: (json: unknown) => T | null): Promise<Got<T>> => {
    const valueOf = ({ status, headers, body }: Answer): T | null => {
      const text = status === 200 ? decodeBody(headers, body, MAX_REPLY_BYTES) : null;
      return text && text.length <= MAX_REPLY_BYTES ? read(parseJson(text)) : null;
    };
    const verdictOn = (answer: Answer): Verdict => {
      if (valueOf(answer) !== null) return DELIVER;
      const verdict = judge({ path, publishes: false, repeated: false, headSlot: 0 }, answer);
      return verdict.kind === 'deliver' && NOT_THERE.has(answer.status)
        ? { kind: 'lacks', reason: `no usable answer to ${path}` }
        : verdict;
    };

    const request = { method: 'GET', path, headers: HEADERS, body: null };
    const job = { request, repeatable: true, own: true, judge: verdictOn };
    const outcome = await forwarder.ask(job, signal);
    if (!outcome.ok) return { kind: 'failed', reason: outcome.error.message };
    const { answer } = outcome;
    const value = valueOf(answer);
    if (value !== null) return { kind: 'found', value };
    return verdictOn(answer).kind === 'lacks'
      ? { kind: 'missing', reason: `no node has ${path}` }
      : { kind: 'failed', reason: `${answer.node.name} refused ${path} (HTTP ${answer.status})` };
  };
}
