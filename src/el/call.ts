// The policy for one JSON-RPC call.

import type { Call } from '../jsonrpc/request.js';
import { readReplies, resultReply } from '../jsonrpc/response.js';
import type { Clock } from '../lib/clock.js';
import type { Node } from '../pool/pool.js';
import { RequestContext } from '../proxy/context.js';
import { ACCEPT, type AttemptFacts, type Classification, type Policy } from '../proxy/policy.js';
import { mentionsError, withBody, type NodeResponse } from '../proxy/response.js';
import { ElClient } from './client.js';
import { HighWaterMark } from './consistency.js';
import { classifyError } from './errors.js';
import { readHeight } from './hex.js';
import { isIdempotent } from './methods.js';
import { resultOfRepeat } from './transactions.js';

/** What the execution layer's policies share. */
export interface CallDeps {
  readonly clock: Clock;
  readonly client: ElClient;
  readonly mark: HighWaterMark;
}

/** A larger reply is no error, so it is not searched for one. */
const MAX_ERROR_BYTES = 65_536;

export class CallPolicy implements Policy {
  readonly strategy = 'failover';
  readonly idempotent: boolean;

  constructor(
    private readonly deps: CallDeps,
    private readonly context: RequestContext,
    private readonly call: Call,
  ) {
    this.idempotent = isIdempotent(call.method);
  }

  precondition(node: Node): Promise<string | null> | null {
    return this.deps.mark.precondition(node, this.call);
  }

  classify(response: NodeResponse, facts: AttemptFacts): Classification | Promise<Classification> {
    const { call, deps } = this;
    const { node, body, text } = response;
    if (text === null || body.length > MAX_ERROR_BYTES) return ACCEPT;
    const showsHeight = call.method === 'eth_blockNumber';
    const reply = showsHeight || mentionsError(text) ? readReplies(text) : null;
    if (reply === null || Array.isArray(reply)) return ACCEPT;

    if (reply.error === undefined) {
      const height = showsHeight ? readHeight(reply.result) : null;
      if (height !== null) deps.mark.raise(node, height, facts.startedAt);
      return ACCEPT;
    }
    const error = classifyError(reply.error);
    if (error.kind !== 'duplicate') return error;
    return facts.repeated ? this.answerRepeat(response, error.certain) : ACCEPT;
  }

  private async answerRepeat(response: NodeResponse, certain: boolean): Promise<Classification> {
    const { call, context, deps } = this;
    const result = await resultOfRepeat(deps, call, certain, response.node, context.signal);
    if (result === null || call.id === undefined) return ACCEPT;
    return { kind: 'final', response: withBody(response, resultReply(call.id, result), 200) };
  }
}
