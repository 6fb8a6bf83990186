// The policy for a batch. A batch passes whole and its reply untouched, unless a node turns some of
// its calls away: then only those go on to the next node, and the replies are merged. A node that
// takes only some of the calls, or only so many at once, is sent the batch in parts, one after another.

import type { HeaderList } from '../http/headers.js';
import { INTERNAL_ERROR } from '../jsonrpc/errors.js';
import type { Batch, Call, Reply, RpcError } from '../jsonrpc/messages.js';
import { occurrences } from '../jsonrpc/plain-batch.js';
import { batchOf, callsOf } from '../jsonrpc/request.js';
import { errorReply, idKey, joinBatch, matchReplies, readReplies } from '../jsonrpc/response.js';
import { OPEN_ARRAY } from '../jsonrpc/scan.js';
import type { Node } from '../pool/pool.js';
import { RequestContext } from '../proxy/context.js';
import type { ReadKind } from '../proxy/hedge.js';
import {
  ACCEPT,
  badStatus,
  isFailure,
  type AttemptFacts,
  type BadResponse,
  type Classification,
  type Policy,
} from '../proxy/policy.js';
import { mentionsError, withBody, type NodeResponse } from '../proxy/response.js';
import type { NodeRequest } from '../upstream/upstream.js';
import { BatchReview, type Findings } from './batch-review.js';
import { HOLD_BACK_BYTES, type CallDeps } from './call.js';
import { jsonRequest } from './client.js';
import { isAboutHeights, type Unfit } from './consistency.js';
import { acceptError, classifyError, classifyNoReply, isBatchTooLarge } from './errors.js';
import type { Resend } from './freshness.js';
import { Inquiry } from './inquiry.js';
import { isIdempotent, isRewind, isSend, readKindOf } from './methods.js';
import { subjectOf } from './targets.js';

const UNANSWERED = {
  code: INTERNAL_ERROR,
  message: 'no node answered this part of the batch, which may have run',
};

/** What earlier nodes answered of a batch, of which this one is the rest. */
interface Earlier extends Findings {
  readonly calls: readonly Call[];
  /** The calls that each node has turned away, and is not sent again. */
  readonly refused: ReadonlyMap<Node, ReadonlySet<Call>>;
  readonly inquiry: Inquiry;
}

export class BatchPolicy implements Policy {
  readonly strategy: Policy['strategy'];
  readonly readKind: ReadKind | undefined;
  readonly idempotent: boolean;
  readonly isUrgent: boolean;
  readonly readsLargeBodies = true;
  private readonly aboutHeights: readonly Call[];
  private readonly inquiry: Inquiry;
  private unfit: Map<Node, Unfit> | null = null;
  /** What each node was sent, if that was not the whole batch. */
  private parts: Map<Node, readonly Call[]> | null = null;

  constructor(
    private readonly deps: CallDeps,
    private readonly context: RequestContext,
    private readonly batch: Batch,
    private readonly headers: HeaderList,
    private readonly resend: Resend,
    private readonly earlier: Earlier | null = null,
  ) {
    const methods = batch.methods ?? [];
    this.readKind = readKindOf(methods, batch.size);
    this.strategy = this.readKind ? 'hedge' : 'failover';
    this.isUrgent = methods.every(isSend);
    this.idempotent = methods.every(isIdempotent);
    this.aboutHeights = methods.some(isAboutHeights)
      ? this.calls.filter(({ method }) => isAboutHeights(method))
      : [];
    this.inquiry = earlier?.inquiry ?? new Inquiry(deps, context, batch.bytes, resend);
  }

  get holdBackBytes(): number {
    return this.mustMerge ? Infinity : HOLD_BACK_BYTES;
  }

  rank(nodes: readonly Node[]): readonly Node[] {
    const takers = nodes.filter((node) => this.takesAny(node));
    return this.inquiry.order(takers, this.readKind !== undefined);
  }

  partFor(node: Node): NodeRequest | undefined {
    const limit = this.deps.abilities.batchLimit(node);
    this.parts?.delete(node);
    if (this.batch.size <= limit && this.takesAll(node)) return undefined;
    const part = this.calls.filter((call) => this.takes(node, call)).slice(0, limit);
    if (part.length === this.calls.length) return undefined;
    (this.parts ??= new Map()).set(node, part);
    return jsonRequest(batchOf(part).bytes, this.headers);
  }

  precondition(node: Node): Promise<string | null> | null {
    return this.deps.transactions.precondition(node, this.batch, this.checkHeight(node));
  }

  /** If no node has reached the mark, one that is behind gets the batch, but not to answer for logs. */
  private checkHeight(node: Node): Promise<string | null> | null {
    const { mark } = this.deps;
    const wait = mark.check(node, this.aboutHeights)?.then((unfit) => {
      if (unfit.size > 0) (this.unfit ??= new Map()).set(node, unfit);
      return null;
    });
    if (wait === undefined || !this.readKind) return wait ?? null;
    const takesAll = (other: Node): boolean => this.calls.every((call) => this.takes(other, call));
    return mark.unlessOvertaken(wait, node, this.inquiry.others(node, takesAll));
  }

  classify(response: NodeResponse, facts: AttemptFacts): Classification | Promise<Classification> {
    const { text, status } = response;
    this.deps.transactions.keepAccepted(this.batch, response);
    if (!this.mustMerge && status < 300) {
      if (text === null || (!this.needsChecks(text) && isFlawless(this.batch, text))) return ACCEPT;
    }
    const sent = this.sentTo(response.node);
    const isOwedNothing = status < 300 && sent.every(({ id }) => id === undefined);

    // A body that cannot be inflated may hold a short list of logs, so it counts as no replies.
    const replies =
      text === null && status < 300 ? [] : text && readReplies(text, this.batch.size + 1);
    const tooLarge = this.classifyTooLarge(response, [replies ?? []].flat());
    if (tooLarge !== null) return tooLarge;
    const refusal = badStatus(status);
    if (refusal?.kind === 'rate_limited') return refusal;
    if (Array.isArray(replies)) return this.classifyEach(response, replies, facts);
    if (isOwedNothing) return this.mustMerge ? this.classifyEach(response, [], facts) : ACCEPT;
    if (status === 413 && this.earlier === null) return classifyNoReply(response);
    const error =
      replies?.error && status !== 404 ? classifyError('batch', replies.error) : undefined;
    if (error !== undefined && 'reason' in error && this.earlier === null) return error;
    // What cannot be merged with the earlier replies must not reach the client.
    if (this.earlier !== null) return { kind: 'missing_data', reason: 'no reply to the calls' };
    return error === undefined ? classifyNoReply(response) : acceptError(response);
  }

  private get calls(): readonly Call[] {
    return callsOf(this.batch);
  }

  /** The reply cannot pass as it is, so it is needed whole. */
  private get mustMerge(): boolean {
    return this.earlier !== null || this.unfit !== null || this.parts !== null;
  }

  private sentTo(node: Node): readonly Call[] {
    return this.parts?.get(node) ?? this.calls;
  }

  private takes(node: Node, call: Call): boolean {
    return !this.earlier?.refused.get(node)?.has(call) && this.inquiry.takes(node, call);
  }

  /** Told by the methods alone, because most batches are never read call by call. */
  private takesAll(node: Node): boolean {
    const takes = (method: string): boolean => this.inquiry.takesMethod(node, method);
    return this.earlier === null && this.batch.methods?.every(takes) === true;
  }

  private takesAny(node: Node): boolean {
    return this.takesAll(node) || this.calls.some((call) => this.takes(node, call));
  }

  /** Whether a result in the reply may show a block, or be empty or old. */
  private needsChecks(text: Buffer): boolean {
    const matters = (method: string): boolean => {
      const subject = subjectOf(method);
      if (subject === 'state') return text.includes('ull');
      return subject !== undefined || isRewind(method);
    };
    return this.inquiry.namesFinality || this.batch.methods?.some(matters) === true;
  }

  /** A node that refuses a batch for its size has run none of it, and gets it again in parts. */
  private classifyTooLarge(response: NodeResponse, all: readonly Reply[]): BadResponse | null {
    const { node } = response;
    const error = all[0]?.error;
    if (!error || !all.every((one) => one.error && isBatchTooLarge(one.error))) return null;
    const sent = this.sentTo(node);
    // With an error of its own, each call may have run.
    if (!this.idempotent && all.length >= sent.length) return null;
    const calls = this.earlier?.calls ?? this.calls;
    const refused = new Map(this.earlier?.refused);
    if (sent.length > 1) this.deps.abilities.noteTooLarge(node, sent.length, error.message);
    else refused.set(node, new Set(this.calls));
    const nothing = { replies: new Map(), taken: new Set<Call>(), complaints: new Map() };
    const earlier = { ...nothing, ...this.earlier, calls, refused, inquiry: this.inquiry };
    // The refusal is no answer once the first part may have run.
    const unanswered = sent.length > 1 ? UNANSWERED : error;
    const partial = withBody(response, merge(calls, earlier.replies, unanswered), 200);
    const remainder = { ...this.remainderOf(this.calls, earlier), partial, isNextPart: true };
    return {
      kind: 'missing_data',
      reason: error.message,
      isFailure: sent.length > 1,
      remainder,
    };
  }

  private remainderOf(
    calls: readonly Call[],
    earlier: Earlier,
  ): { request: NodeRequest; policy: Policy } {
    const { deps, context, headers, resend } = this;
    const remainder = batchOf(calls);
    const policy = new BatchPolicy(deps, context, remainder, headers, resend, earlier);
    return { request: jsonRequest(remainder.bytes, headers), policy };
  }

  private async classifyEach(
    response: NodeResponse,
    all: readonly Reply[],
    facts: AttemptFacts,
  ): Promise<Classification> {
    const { context, deps, earlier, inquiry } = this;
    const { node } = response;
    const sent = this.sentTo(node);
    // One error can stand for all calls without a reply: alone in the list, or there with no id.
    const forAll = all.find(({ id, error }) => error && (all.length === 1 || id === undefined));
    if (forAll?.error && all.length === 1 && !this.mustMerge && sent.length > 1) {
      if (classifyError('batch', forAll.error).kind === 'final') return acceptError(response);
    }

    const matched = matchReplies(sent, all);
    const review = new BatchReview({ deps, context, inquiry, response, facts, earlier });
    for (const call of sent) {
      const { id } = call;
      if (id === undefined) continue;
      const behind = this.unfit?.get(node)?.get(call);
      const reply =
        matched.get(call) ?? (forAll?.error && { ...forAll, bytes: errorReply(id, forAll.error) });
      if (behind !== undefined) review.addBehind(call, id, behind);
      else if (reply === undefined) review.addMissing(call, id);
      else review.add(call, id, reply);
    }
    await review.finished();

    const isChanged =
      review.isChanged ||
      earlier !== null ||
      sent.length < this.calls.length ||
      (forAll !== undefined && matched.size < sent.length);
    const calls = earlier?.calls ?? this.calls;
    const partial = isChanged ? withBody(response, merge(calls, review.replies), 200) : response;
    return this.passOnRest(review, partial) ?? this.finalAnswer(review, partial, isChanged);
  }

  /** The calls that the node turned away or was not sent go on. Null if there are none. */
  private passOnRest(review: BatchReview, partial: NodeResponse): BadResponse | null {
    const { earlier, inquiry } = this;
    const { node } = partial;
    const { replies, rejected, complaints, failure } = review;
    const sent = this.sentTo(node);
    const again = new Set(callsToRepeat(sent, rejected));
    const wasSent = new Set(sent);
    const left = this.calls.filter((call) => again.has(call) || !wasSent.has(call));
    if (left.length === 0) return null;

    const taken = new Set(earlier?.taken);
    for (const call of again) if (!rejected.has(call)) taken.add(call);
    const refused = new Map(earlier?.refused);
    refused.set(node, new Set([...(refused.get(node) ?? []), ...again]));
    const calls = earlier?.calls ?? this.calls;
    const soFar = { calls, replies, taken, complaints, refused, inquiry, failure };
    const remainder = this.remainderOf(left, soFar);

    const causes = [...rejected.values()];
    const trouble = causes.find(({ kind }) => kind !== 'missing_data');
    const mayBeNodeFault = causes.some(({ complaint }) => complaint?.mayBeNodeFault);
    const hasUnsent = left.length > again.size;
    // A node that is in trouble gets no further part, unless the rest could not go elsewhere.
    const isNextPart = hasUnsent && !(trouble && remainder.policy.idempotent);
    return {
      kind: trouble?.kind ?? 'missing_data',
      reason: (trouble ?? causes[0])?.reason ?? '',
      isFailure: causes.some((bad) => isFailure(bad)) || failure !== undefined || hasUnsent,
      remainder: { ...remainder, partial, isNextPart, mayBeNodeFault },
    };
  }

  private finalAnswer(
    review: BatchReview,
    response: NodeResponse,
    isChanged: boolean,
  ): Classification {
    const failed = [...review.rejected.values()].find((bad) => isFailure(bad));
    const failure = failed ? `${response.node.name}: ${failed.reason}` : review.failure;
    if (!isChanged && failure === undefined) return acceptError(response);
    // The earlier node is not to blame for an error that this one gives too.
    const isSharedError = this.earlier !== null && review.hasConfirmedError;
    return { kind: 'final', response, isSharedError, failure };
  }
}

/** Which of the calls that share an id was rejected cannot be known, so they all go, or none. */
function callsToRepeat(sent: readonly Call[], rejected: ReadonlyMap<Call, BadResponse>): Call[] {
  if (rejected.size === 0) return [];
  const keyOf = ({ id }: Call): string => (id === undefined ? '' : idKey(id));
  const keys = new Set([...rejected.keys()].map(keyOf));
  for (const call of sent) if (!isIdempotent(call.method)) keys.delete(keyOf(call));
  return sent.filter((call) => keys.has(keyOf(call)));
}

/** A reply for each call that is owed one. Notifications alone get an empty body. */
function merge(
  calls: readonly Call[],
  replies: ReadonlyMap<Call, Buffer>,
  unanswered: RpcError = UNANSWERED,
): Buffer {
  const all = calls.flatMap((call) =>
    call.id === undefined ? [] : (replies.get(call) ?? errorReply(call.id, unanswered)),
  );
  return all.length > 0 ? joinBatch(all) : Buffer.alloc(0);
}

/** A list with no error, and with an id for each call. Anything else is read call by call. */
function isFlawless({ owed }: Batch, text: Buffer): boolean {
  if (text[0] !== OPEN_ARRAY || mentionsError(text)) return false;
  const list = text.toString('latin1');
  return /\]\s*$/.test(list.slice(-8)) && occurrences(list, 'id"') >= owed;
}
