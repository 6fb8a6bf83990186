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
  isFailure,
  type AttemptFacts,
  type Classification,
  type Policy,
} from '../proxy/policy.js';
import { withBody, type NodeResponse } from '../proxy/response.js';
import { ElClient } from './client.js';
import { acceptError, classifyNoReply } from './errors.js';
import type { Resend } from './freshness.js';
import { Inquiry, type InquiryDeps, type Objection } from './inquiry.js';
import { isIdempotent, isSend, readKindOf } from './methods.js';
import { subjectOf } from './targets.js';
import { replyToRepeat } from './transactions/repeat.js';
import { SEND } from './transactions/sends.js';
import type { Transactions } from './transactions/transactions.js';

/** What the execution layer's policies share. */
export interface CallDeps extends InquiryDeps {
  readonly clock: Clock;
  readonly client: ElClient;
  readonly opinions: SecondOpinions;
  readonly transactions: Transactions;
}

/** An error can lie anywhere in a batch's reply, and blocks or receipts soon come to 1 MiB. */
export const HOLD_BACK_BYTES = 16 * 1024 * 1024;
/** A larger compressed reply is no error, and is not inflated to look for one. */
const MAX_ERROR_BYTES = 65_536;
/** A reply up to this size is scanned. Of a larger one only the shape is looked at. */
const MAX_SCANNED_BYTES = 1024;

/** A sound node takes a transaction in milliseconds, and client libraries give up after 10 s. */
const PUBLIC_SEND: ReadKind = { key: SEND, isCheap: true, overdueMs: 5000 };

export class CallPolicy implements Policy {
  readonly strategy: Policy['strategy'];
  readonly readKind: ReadKind | undefined;
  readonly idempotent: boolean;
  readonly isUrgent: boolean;
  readonly holdBackBytes?: number;
  readonly readsLargeBodies?: boolean;
  private readonly isRead: boolean;
  private readonly inquiry: Inquiry;

  constructor(
    private readonly deps: CallDeps,
    private readonly context: RequestContext,
    private readonly call: Call,
    resend: Resend,
  ) {
    const readKind = readKindOf([call.method]);
    const isPublicSend = call.method === SEND && !deps.transactions.isPrivate(call);
    this.isRead = readKind !== undefined;
    this.readKind = isPublicSend ? PUBLIC_SEND : readKind;
    this.strategy = this.readKind ? 'hedge' : 'failover';
    this.isUrgent = isSend(call.method);
    this.idempotent = this.isRead || isIdempotent(call.method);
    this.inquiry = new Inquiry(deps, context, readKind && call.params, resend);
    // A reply that may turn out to be from below a mark must not be on its way to the client.
    const isBlock = subjectOf(call.method) === 'block';
    if (isBlock || this.inquiry.namesFinality) this.holdBackBytes = HOLD_BACK_BYTES;
    if (isBlock) this.readsLargeBodies = true;
  }

  rank(nodes: readonly Node[]): readonly Node[] {
    const { call, inquiry } = this;
    const takes = (node: Node): boolean => inquiry.takes(node, call);
    return inquiry.order(nodes.every(takes) ? nodes : nodes.filter(takes), this.isRead);
  }

  precondition(node: Node): Promise<string | null> | null {
    return this.deps.transactions.precondition(node, this.call, this.checkHeight(node));
  }

  private checkHeight(node: Node): Promise<string | null> | null {
    const { call, deps, inquiry } = this;
    const wait = deps.mark.precondition(node, call);
    if (wait === null || !this.isRead) return wait;
    const others = inquiry.others(node, (other) => inquiry.takes(other, call));
    return deps.mark.unlessOvertaken(wait, node, others);
  }

  classify(response: NodeResponse, facts: AttemptFacts): Classification | Promise<Classification> {
    const { call, deps, inquiry } = this;
    const { node, status, body, text } = response;
    deps.transactions.keepAccepted(call, response);
    if (call.id === undefined) return status < 300 ? ACCEPT : classifyNoReply(response);
    if (text === null && body.length <= MAX_ERROR_BYTES) return classifyNoReply(response);
    if (text === null) return this.check(response, null, facts);
    if (status === 200 && text.length > MAX_SCANNED_BYTES && looksLikeResult(text)) {
      return this.check(response, text, facts);
    }

    const reply = readReplies(text);
    if (reply === null || Array.isArray(reply) || status === 404) return classifyNoReply(response);
    if (reply.error === undefined) {
      const isOurs = reply.id === call.id || (reply.id && idKey(reply.id) === idKey(call.id));
      if (!isOurs) return classifyNoReply(response);
      return this.check(response, reply.result ?? null, facts);
    }
    const error = inquiry.classifyError(call, node, reply.error);
    if (error.kind === 'duplicate' && facts.repeated)
      return this.answerRepeat(response, error.certain);
    if (error.kind === 'duplicate') return acceptError(response);
    if (error.kind === 'final') return this.check(response, null, facts, acceptError(response));
    if (error.kind === 'node_error' && status === 413) return ACCEPT;
    if (error.kind === 'node_error' && deps.transactions.isPrivate(call)) {
      if (status !== 200 || !isFailure(error)) return ACCEPT;
      return { kind: 'final', response, failure: `${node.name}: ${error.reason}` };
    }
    // Under 429 and the like, whatever the body says is the gateway's word and not the node's.
    const refusal = badStatus(status);
    return refusal?.kind === 'rate_limited' ? refusal : error;
  }

  /** The reply would be the answer, unless it is empty by ignorance or from below a mark. */
  private check(
    response: NodeResponse,
    result: Buffer | null,
    { startedAt }: AttemptFacts,
    otherwise = ACCEPT,
  ): Classification | Promise<Classification> {
    const objection = this.inquiry.check(this.call, response.node, result, startedAt);
    if (objection === null) return otherwise;
    const apply = (given: Objection): Classification =>
      Buffer.isBuffer(given)
        ? { kind: 'final', response: withBody(response, given, 200) }
        : (given ?? otherwise);
    return objection instanceof Promise ? objection.then(apply) : apply(objection);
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
