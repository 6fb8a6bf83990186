// The policy for a batch. A batch passes whole and its reply untouched, unless a node turns some of
// its calls away: then only those go on to the next node, and the replies are merged. A node that
// takes only some of the calls, or only so many at once, is sent the batch in parts, one after another.

import type { HeaderList } from '../http/headers.js';
import { INTERNAL_ERROR } from '../jsonrpc/errors.js';
import type { Batch, Call, Reply, RpcError } from '../jsonrpc/messages.js';
import { batchOf, callsOf } from '../jsonrpc/request.js';
import { errorReply, idKey, joinBatch, matchReplies, readReplies } from '../jsonrpc/response.js';
import { OPEN_ARRAY } from '../jsonrpc/scan.js';
import type { Node } from '../pool/pool.js';
import { RequestContext } from '../proxy/context.js';
import type { ReadKind } from '../proxy/hedge.js';
import type { Complaint } from '../proxy/opinions.js';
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
import { HOLD_BACK_BYTES, type CallDeps } from './call.js';
import { jsonRequest } from './client.js';
import { isAboutHeights, type Unfit } from './consistency.js';
import {
  acceptError,
  classifyError,
  classifyNoReply,
  isBatchTooLarge,
  noReplyError,
} from './errors.js';
import type { Resend } from './freshness.js';
import { Inquiry, type Objection } from './inquiry.js';
import { isIdempotent, isRewind, isSend, readKindOf } from './methods.js';
import { subjectOf } from './targets.js';
import { replyToRepeat } from './transactions/repeat.js';

const UNANSWERED = {
  code: INTERNAL_ERROR,
  message: 'no node answered this part of the batch, which may have run',
};

/** What earlier nodes answered of a batch, of which this one is the rest. */
interface Earlier {
  readonly calls: readonly Call[];
  readonly replies: ReadonlyMap<Call, Buffer>;
  /** Calls that a node took, and that go again only because they share an id with a rejected one. */
  readonly taken: ReadonlySet<Call>;
  /** What nodes have said against each call. */
  readonly complaints: ReadonlyMap<Call, readonly Complaint[]>;
  /** The calls that each node has turned away, and is not sent again. */
  readonly refused: ReadonlyMap<Node, ReadonlySet<Call>>;
  readonly inquiry: Inquiry;
  /** A failure that stands among `replies`. */
  readonly failure?: string | undefined;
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
      if (text === null || (!this.needsChecks(text) && isFlawless(this.batch.bytes, text)))
        return ACCEPT;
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
    const replies = new Map(earlier?.replies);
    const rejected = new Map<Call, BadResponse>();
    const complaints = new Map(earlier?.complaints);
    const pending: Promise<void>[] = [];
    const matched = matchReplies(sent, all);
    // One error can stand for all calls without a reply: alone in the list, or there with no id.
    const forAll = all.find(({ id, error }) => error && (all.length === 1 || id === undefined));
    if (forAll?.error && all.length === 1 && !this.mustMerge && sent.length > 1) {
      if (classifyError('batch', forAll.error).kind === 'final') return acceptError(response);
    }
    let isChanged = earlier !== null || sent.length < this.calls.length;
    isChanged ||= forAll !== undefined && matched.size < sent.length;
    let isConfirmed = false;
    let failure = earlier?.failure;

    /** The first node's error is the one that stands if no node does better. */
    const reject = (call: Call, reply: Buffer, bad: BadResponse): void => {
      if (!replies.has(call)) replies.set(call, reply);
      rejected.set(call, bad);
    };

    const settle = (call: Call, id: string, reply: Buffer, objection: Objection): void => {
      isChanged ||= objection !== null;
      if (objection === null || Buffer.isBuffer(objection)) replies.set(call, objection ?? reply);
      else if (!objection.isMisleading) reject(call, reply, objection);
      else {
        const message = `no node has the answer (${node.name}: ${objection.reason})`;
        reject(call, errorReply(id, { code: INTERNAL_ERROR, message }), objection);
      }
    };

    for (const call of sent) {
      const { id } = call;
      if (id === undefined) continue;
      const reply =
        matched.get(call) ?? (forAll?.error && { ...forAll, bytes: errorReply(id, forAll.error) });
      const behind = this.unfit?.get(node)?.get(call);
      const error = reply?.error && inquiry.classifyError(call, node, reply.error);
      const stands = error?.kind === 'node_error' && deps.transactions.isPrivate(call);
      if (stands && isFailure(error)) failure = `${node.name}: ${error.reason}`;
      const bad = error && 'reason' in error && !stands ? error : undefined;
      const said = complaints.get(call) ?? [];
      if (behind !== undefined) {
        const message = `no node can answer in full yet (${node.name}: ${behind})`;
        reject(call, errorReply(id, { code: INTERNAL_ERROR, message }), {
          kind: 'missing_data',
          reason: behind,
          isFailure: true,
        });
        isChanged = true;
      } else if (reply === undefined) {
        reject(call, errorReply(id, noReplyError(response)), {
          kind: 'node_error',
          reason: 'no reply to a call',
        });
        isChanged = true;
      } else if (bad?.complaint && deps.opinions.isConfirmed(bad.complaint, said)) {
        replies.set(call, reply.bytes);
        isConfirmed = true;
        if (isFailure(bad)) failure = `${node.name}: ${bad.reason}`;
      } else if (bad !== undefined) {
        reject(call, reply.bytes, bad);
        if (bad.complaint) complaints.set(call, [...said, bad.complaint]);
      } else if (error?.kind !== 'duplicate') {
        const objection = inquiry.check(
          call,
          node,
          error ? null : (reply.result ?? null),
          facts.startedAt,
        );
        if (!(objection instanceof Promise)) settle(call, id, reply.bytes, objection);
        else pending.push(objection.then((given) => settle(call, id, reply.bytes, given)));
      } else {
        replies.set(call, reply.bytes);
        if (!(facts.repeated || earlier?.taken.has(call))) continue;
        const repeat = replyToRepeat(deps, call, error.certain, node, context);
        pending.push(
          repeat.then((result) => {
            if (result !== null) replies.set(call, result);
            isChanged ||= result !== null;
          }),
        );
      }
    }
    await Promise.all(pending);

    const calls = earlier?.calls ?? this.calls;
    const partial = isChanged ? withBody(response, merge(calls, replies), 200) : response;
    const again = new Set(callsToRepeat(sent, rejected));
    const wasSent = new Set(sent);
    const left = this.calls.filter((call) => again.has(call) || !wasSent.has(call));
    const causes = [...rejected.values()];
    const cause = causes.find(({ kind }) => kind !== 'missing_data') ?? causes[0];
    const failed = causes.find((bad) => isFailure(bad));
    if (left.length === 0) {
      // The earlier node is not to blame for an error that this one gives too.
      const isSharedError = earlier !== null && isConfirmed;
      if (failed) failure = `${node.name}: ${failed.reason}`;
      return isChanged || failure !== undefined
        ? { kind: 'final', response: partial, isSharedError, failure }
        : acceptError(response);
    }

    const taken = new Set([
      ...(earlier?.taken ?? []),
      ...[...again].filter((one) => !rejected.has(one)),
    ]);
    const refused = new Map(earlier?.refused);
    refused.set(node, new Set([...(refused.get(node) ?? []), ...again]));
    const remainder = this.remainderOf(left, {
      calls,
      replies,
      taken,
      complaints,
      refused,
      inquiry,
      failure,
    });
    // A node that is in trouble gets no further part, unless the rest could not go elsewhere.
    const isTroubled = cause !== undefined && cause.kind !== 'missing_data';
    const isNextPart = left.length > again.size && !(isTroubled && remainder.policy.idempotent);
    return {
      kind: cause?.kind ?? 'missing_data',
      reason: cause?.reason ?? '',
      isFailure: failed !== undefined || failure !== undefined || left.length > again.size,
      remainder: { ...remainder, partial, isNextPart },
    };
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

/** A list with no error, and with as many ids as the request. Anything else is read call by call. */
function isFlawless(request: Buffer, text: Buffer): boolean {
  const isList = text[0] === OPEN_ARRAY && /\]\s*$/.test(text.toString('latin1', text.length - 8));
  return isList && !mentionsError(text) && countIds(text) >= countIds(request);
}

function countIds(json: Buffer): number {
  const text = json.toString('latin1');
  let count = 0;
  // The search stops at each occurrence of the first character, and JSON is full of quotes.
  for (let at = text.indexOf('id"'); at >= 0; at = text.indexOf('id"', at + 3)) count++;
  return count;
}
