// The policy for one JSON-RPC call.

import type { Call } from '../jsonrpc/messages.js';
import { idKey, readReplies } from '../jsonrpc/response.js';
import type { Clock } from '../lib/clock.js';
import type { Node } from '../pool/pool.js';
import { RequestContext } from '../proxy/context.js';
import type { ReadKind } from '../proxy/hedge.js';
import { SecondOpinions } from '../proxy/opinions.js';
import {
  ACCEPT,
  badStatus,
  type AttemptFacts,
  type Classification,
  type Policy,
} from '../proxy/policy.js';
import { withBody, type NodeResponse } from '../proxy/response.js';
import { ElClient } from './client.js';
import { HighWaterMark } from './consistency.js';
import { acceptError, classifyError, classifyNoReply } from './errors.js';
import { readHeight } from './hex.js';
import { isIdempotent, readKindOf } from './methods.js';
import { replyToRepeat } from './transactions/repeat.js';
import type { Transactions } from './transactions/transactions.js';

/** What the execution layer's policies share. */
export interface CallDeps {
  readonly clock: Clock;
  readonly client: ElClient;
  readonly mark: HighWaterMark;
  readonly opinions: SecondOpinions;
  readonly transactions: Transactions;
}

/** A larger compressed reply is no error, and is not inflated to look for one. */
const MAX_ERROR_BYTES = 65_536;
/** A reply up to this size is scanned. Of a larger one only the shape is looked at. */
const MAX_SCANNED_BYTES = 1024;

export class CallPolicy implements Policy {
  readonly strategy: Policy['strategy'];
  readonly readKind: ReadKind | undefined;
  readonly idempotent: boolean;

  constructor(
    private readonly deps: CallDeps,
    private readonly context: RequestContext,
    private readonly call: Call,
  ) {
    this.readKind = readKindOf([call.method]);
    this.strategy = this.readKind ? 'hedge' : 'failover';
    this.idempotent = this.readKind !== undefined || isIdempotent(call.method);
  }

  precondition(node: Node): Promise<string | null> | null {
    const { mark, transactions } = this.deps;
    return transactions.precondition(node, this.call, mark.precondition(node, this.call));
  }

  classify(response: NodeResponse, facts: AttemptFacts): Classification | Promise<Classification> {
    const { call, deps } = this;
    const { node, status, body, text } = response;
    deps.transactions.keepAccepted(call, response);
    if (call.id === undefined) return status < 300 ? ACCEPT : classifyNoReply(response);
    if (text === null) return body.length > MAX_ERROR_BYTES ? ACCEPT : classifyNoReply(response);
    if (status === 200 && text.length > MAX_SCANNED_BYTES && looksLikeResult(text)) return ACCEPT;

    const reply = readReplies(text);
    if (reply === null || Array.isArray(reply) || status === 404) return classifyNoReply(response);
    if (reply.error === undefined) {
      const isOurs = reply.id === call.id || (reply.id && idKey(reply.id) === idKey(call.id));
      if (!isOurs) return classifyNoReply(response);
      const height = call.method === 'eth_blockNumber' ? readHeight(reply.result) : null;
      if (height !== null) deps.mark.claim(node, height, facts.startedAt);
      return ACCEPT;
    }
    const error = classifyError(call.method, reply.error);
    if (error.kind === 'duplicate' && facts.repeated)
      return this.answerRepeat(response, error.certain);
    if (error.kind === 'final' || error.kind === 'duplicate') return acceptError(response);
    if (error.kind === 'node_error' && deps.transactions.isPrivate(call)) return ACCEPT;
    // Under 429 and the like, whatever the body says is the gateway's word and not the node's.
    const refusal = badStatus(status);
    return refusal?.kind === 'rate_limited' ? refusal : error;
  }

  private async answerRepeat(response: NodeResponse, certain: boolean): Promise<Classification> {
    const { call, context, deps } = this;
    const reply = await replyToRepeat(deps, call, certain, response.node, context);
    return reply === null ? ACCEPT : { kind: 'final', response: withBody(response, reply, 200) };
  }
}

/** An object that begins with a result. Scanning all of a large one would cost more than passing it. */
function looksLikeResult(text: Buffer): boolean {
  const start = text.toString('latin1', 0, 256);
  const end = text.toString('latin1', text.length - 8);
  return /^\s*\{[^{[]*"result"\s*:\s*(?!null)[^\s]/.test(start) && /\}\s*$/.test(end);
}
