// The policy for a batch. A batch passes whole and its reply untouched, unless a node turns some of
// its calls away: then only those go on to the next node, and the replies are merged.

import type { HeaderList } from '../http/headers.js';
import { INTERNAL_ERROR } from '../jsonrpc/errors.js';
import type { Batch, Call, Reply } from '../jsonrpc/messages.js';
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
  type AttemptFacts,
  type BadResponse,
  type Classification,
  type Policy,
} from '../proxy/policy.js';
import { mentionsError, withBody, type NodeResponse } from '../proxy/response.js';
import type { CallDeps } from './call.js';
import { jsonRequest } from './client.js';
import { isAboutHeights, type Unfit } from './consistency.js';
import { acceptError, classifyError, classifyNoReply, noReplyError } from './errors.js';
import { readHeight } from './hex.js';
import { isIdempotent, readKindOf } from './methods.js';
import { replyToRepeat } from './transactions/repeat.js';

/** An error can lie anywhere in the reply, and a batch of blocks or receipts soon has 1 MiB. */
const HOLD_BACK_BYTES = 16 * 1024 * 1024;

/** What earlier nodes answered of a batch, of which this one is the rest. */
interface Earlier {
  readonly calls: readonly Call[];
  readonly replies: ReadonlyMap<Call, Buffer>;
  /** Calls that a node took, and that go again only because they share an id with a rejected one. */
  readonly taken: ReadonlySet<Call>;
  /** What nodes have said against each call. */
  readonly complaints: ReadonlyMap<Call, readonly Complaint[]>;
}

export class BatchPolicy implements Policy {
  readonly strategy: Policy['strategy'];
  readonly readKind: ReadKind | undefined;
  readonly idempotent: boolean;
  readonly readsLargeBodies = true;
  private readonly aboutHeights: readonly Call[];
  private unfit: Map<Node, Unfit> | null = null;

  constructor(
    private readonly deps: CallDeps,
    private readonly context: RequestContext,
    private readonly batch: Batch,
    private readonly headers: HeaderList,
    private readonly earlier: Earlier | null = null,
  ) {
    const methods = batch.methods ?? [];
    this.readKind = readKindOf(methods, batch.size);
    this.strategy = this.readKind ? 'hedge' : 'failover';
    this.idempotent = methods.every(isIdempotent);
    this.aboutHeights = methods.some(isAboutHeights)
      ? this.calls.filter(({ method }) => isAboutHeights(method))
      : [];
  }

  get holdBackBytes(): number {
    return this.mustMerge ? Infinity : HOLD_BACK_BYTES;
  }

  precondition(node: Node): Promise<null> | null {
    return this.deps.transactions.precondition(node, this.batch, this.checkHeight(node));
  }

  /** A node that is behind still gets the batch; its answers to the log queries are not used. */
  private checkHeight(node: Node): Promise<null> | null {
    const checked = this.deps.mark.check(node, this.aboutHeights);
    if (checked === null) return null;
    return checked.then((unfit) => {
      if (unfit.size > 0) (this.unfit ??= new Map()).set(node, unfit);
      return null;
    });
  }

  classify(response: NodeResponse, facts: AttemptFacts): Classification | Promise<Classification> {
    const { text, status } = response;
    this.deps.transactions.keepAccepted(this.batch, response);
    const showsHeight = this.aboutHeights.some(({ method }) => method === 'eth_blockNumber');
    if (!this.mustMerge && !showsHeight && status < 300) {
      if (text === null || isFlawless(this.batch.bytes, text)) return ACCEPT;
    }
    const refusal = badStatus(status);
    if (refusal?.kind === 'rate_limited') return refusal;

    // A body that cannot be inflated may hold a short list of logs, so it counts as no replies.
    const replies =
      text === null && status < 300 ? [] : text && readReplies(text, this.batch.size + 1);
    if (Array.isArray(replies)) return this.classifyEach(response, replies, facts);
    if (status < 300 && this.calls.every(({ id }) => id === undefined)) return ACCEPT;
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
    return this.earlier !== null || this.unfit !== null;
  }

  private async classifyEach(
    response: NodeResponse,
    all: readonly Reply[],
    facts: AttemptFacts,
  ): Promise<Classification> {
    const { context, deps, earlier } = this;
    const { node } = response;
    const replies = new Map(earlier?.replies);
    const rejected = new Map<Call, BadResponse>();
    const complaints = new Map(earlier?.complaints);
    const repeats: Promise<void>[] = [];
    const matched = matchReplies(this.calls, all);
    // geth turns a whole batch away with a list of one error, under the first call's id.
    const forAll = all.length === 1 && all[0]?.error ? all[0] : undefined;
    if (forAll?.error && earlier === null && !this.mustMerge && this.calls.length > 1) {
      if (classifyError('batch', forAll.error).kind === 'final') return acceptError(response);
    }
    let isChanged = earlier !== null || (forAll !== undefined && matched.size < this.calls.length);

    let isConfirmed = false;

    /** The first node's error is the one that stands if no node does better. */
    const reject = (call: Call, reply: Buffer, bad: BadResponse): void => {
      if (!replies.has(call)) replies.set(call, reply);
      rejected.set(call, bad);
    };

    for (const call of this.calls) {
      const { id } = call;
      if (id === undefined) continue;
      const reply =
        matched.get(call) ?? (forAll?.error && { ...forAll, bytes: errorReply(id, forAll.error) });
      const behind = this.unfit?.get(node)?.get(call);
      const error = reply?.error && classifyError(call.method, reply.error);
      const stands = error?.kind === 'node_error' && deps.transactions.isPrivate(call);
      const bad = error && 'reason' in error && !stands ? error : undefined;
      const said = complaints.get(call) ?? [];
      if (behind !== undefined) {
        const message = `no node can answer in full yet (${node.name}: ${behind})`;
        reject(call, errorReply(id, { code: INTERNAL_ERROR, message }), {
          kind: 'missing_data',
          reason: behind,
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
      } else if (bad !== undefined) {
        reject(call, reply.bytes, bad);
        if (bad.complaint) complaints.set(call, [...said, bad.complaint]);
      } else {
        replies.set(call, reply.bytes);
        const height = call.method === 'eth_blockNumber' ? readHeight(reply.result) : null;
        if (height !== null) deps.mark.claim(node, height, facts.startedAt);
        if (error?.kind !== 'duplicate' || !(facts.repeated || earlier?.taken.has(call))) continue;
        const repeat = replyToRepeat(deps, call, error.certain, node, context);
        repeats.push(
          repeat.then((result) => {
            if (result !== null) replies.set(call, result);
            isChanged ||= result !== null;
          }),
        );
      }
    }
    await Promise.all(repeats);

    const calls = earlier?.calls ?? this.calls;
    const merged = (): Buffer => joinBatch(calls.flatMap((call) => replies.get(call) ?? []));
    const partial = isChanged ? withBody(response, merged(), 200) : response;
    const again = this.callsToRepeat(rejected);
    const causes = [...rejected.values()];
    const cause = causes.find(({ kind }) => kind !== 'missing_data') ?? causes[0];
    if (cause === undefined || again.length === 0) {
      // The earlier node is not to blame for an error that this one gives too.
      const isSharedError = earlier !== null && isConfirmed;
      return isChanged
        ? { kind: 'final', response: partial, isSharedError }
        : acceptError(response);
    }

    const taken = new Set([
      ...(earlier?.taken ?? []),
      ...again.filter((one) => !rejected.has(one)),
    ]);
    const rest = batchOf(again);
    const policy = new BatchPolicy(deps, context, rest, this.headers, {
      calls,
      replies,
      taken,
      complaints,
    });
    return {
      kind: cause.kind,
      reason: cause.reason,
      rest: { request: jsonRequest(rest.bytes, this.headers), policy, partial },
    };
  }

  /** Which of the calls that share an id was rejected cannot be known, so they all go, or none. */
  private callsToRepeat(rejected: ReadonlyMap<Call, BadResponse>): Call[] {
    if (rejected.size === 0) return [];
    const keyOf = ({ id }: Call): string => (id === undefined ? '' : idKey(id));
    const keys = new Set([...rejected.keys()].map(keyOf));
    for (const call of this.calls) if (!isIdempotent(call.method)) keys.delete(keyOf(call));
    return this.calls.filter((call) => keys.has(keyOf(call)));
  }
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
