import { isFailureStatus } from '../forward/retry-rules.js';
import { decodeBody } from '../http/body.js';
import type { HeaderList } from '../http/headers.js';
import {
  batchOf,
  callsOf,
  type Batch,
  type Call,
  type Reply,
  type RpcError,
} from '../jsonrpc/request.js';
import {
  errorReply,
  idKey,
  joinBatch,
  matchReplies,
  readReplies,
  resultReply,
} from '../jsonrpc/response.js';
import type { Node } from '../pool/pool.js';
import {
  DELIVER,
  type Answer,
  type AttemptFacts,
  type Job,
  type Verdict,
} from '../proxy/policy.js';
import { mentionsError, plainBody, withBody } from '../proxy/response.js';
import type { NodeRequest } from '../upstream/upstream.js';
import { readHeight } from './ask-height.js';
import { isAboutHeights, type Unfit } from './calls/height-gate.js';
import type { JobParts } from './calls/job-parts.js';
import { jsonRequest } from './calls/json-request.js';
import { INTERNAL_ERROR, judgeError, noReplyError } from './errors.js';
import { isIdempotent } from './methods.js';

type Elsewhere = { readonly kind: 'refused' | 'lacks'; readonly reason: string };

/** What earlier nodes answered of a batch, of which this job is the rest. */
interface Earlier {
  readonly calls: readonly Call[];
  readonly replies: ReadonlyMap<Call, Buffer>;
  /** Calls that a node took, and that go again only because they share an id with a refused one. */
  readonly taken: ReadonlySet<Call>;
}

/** geth refuses a whole batch with a list of one error, under the first call's id. */
function refusalOfAll([only, ...more]: readonly Reply[]):
  (Reply & { error: RpcError }) | undefined {
  if (only?.error === undefined || more.length > 0) return undefined;
  return judgeError(null, only.error, false).kind === 'deliver'
    ? undefined
    : { ...only, error: only.error };
}

/** A batch on its way to a node. It passes whole, unless some of its calls need another fate. */
export class BatchJob implements Job {
  readonly request: NodeRequest;
  readonly repeatable: boolean;
  /** A refusal can lie anywhere in the reply, and a batch of blocks or receipts soon has 1 MiB. */
  readonly holdBackBytes = 16 * 1024 * 1024;
  whole: boolean;
  private readonly aboutHeights: readonly Call[];
  private unfit: Map<Node, Unfit> | null = null;

  constructor(
    private readonly parts: JobParts,
    private readonly batch: Batch,
    headers: HeaderList,
    private readonly earlier: Earlier | null = null,
  ) {
    const methods = batch.methods ?? [];
    this.request = jsonRequest(batch.bytes, headers);
    this.repeatable = methods.every(isIdempotent);
    this.aboutHeights = methods.some(isAboutHeights)
      ? this.calls.filter(({ method }) => isAboutHeights(method))
      : [];
    this.whole = earlier !== null;
  }

  private get calls(): readonly Call[] {
    return callsOf(this.batch);
  }

  /** A node that is behind still gets the batch; its answers to the log queries are not used. */
  admit(node: Node, isActive: boolean): Promise<null> | null {
    const checked = this.parts.gate.check(node, isActive, this.aboutHeights);
    if (checked === null) return null;
    return checked.then((unfit) => {
      if (unfit.size === 0) return null;
      (this.unfit ??= new Map()).set(node, unfit);
      this.whole = true;
      return null;
    });
  }

  judge(answer: Answer, facts: AttemptFacts): Verdict | Promise<Verdict> {
    if (this.earlier !== null && isFailureStatus(answer.status)) return DELIVER;
    const body = this.whole
      ? decodeBody(answer.headers, answer.body, this.parts.config().limits.maxReplySize)
      : plainBody(answer);
    const showsHeight = this.aboutHeights.some(({ method }) => method === 'eth_blockNumber');
    if (!this.whole && (body === null || !(showsHeight || mentionsError(body)))) return DELIVER;
    // A body that cannot be inflated may hold a short list of logs, so it counts as no replies.
    const replies = body === null ? [] : readReplies(body, this.batch.size + 1);
    if (Array.isArray(replies)) return this.judgeEach(answer, replies, facts);
    const verdict = replies?.error && judgeError(null, replies.error, false);
    if (verdict?.kind === 'refused' || verdict?.kind === 'lacks') {
      return { ...verdict, reason: this.parts.quote(verdict.reason) };
    }
    // What cannot be merged with the earlier replies must not reach the client.
    return this.earlier === null ? DELIVER : { kind: 'lacks', reason: 'no reply to the calls' };
  }

  private async judgeEach(answer: Answer, all: Reply[], facts: AttemptFacts): Promise<Verdict> {
    const { parts, earlier } = this;
    const replies = new Map(earlier?.replies);
    const elsewhere = new Map<Call, Elsewhere>();
    const settling: Promise<void>[] = [];
    const matched = matchReplies(this.calls, all);
    const refusal = refusalOfAll(all);
    let changed = earlier !== null || (refusal !== undefined && matched.size < this.calls.length);

    for (const call of this.calls) {
      const { id } = call;
      if (id === undefined) continue;
      const reply =
        matched.get(call) ?? (refusal && { ...refusal, bytes: errorReply(id, refusal.error) });
      const behind = this.unfit?.get(answer.node)?.get(call);
      const repeated = facts.repeated || earlier?.taken.has(call) === true;
      const verdict = reply?.error && judgeError(call, reply.error, repeated);
      if (behind !== undefined) {
        const message = `no node can answer in full yet (${answer.node.name}: ${behind})`;
        if (!replies.has(call))
          replies.set(call, errorReply(id, { code: INTERNAL_ERROR, message }));
        elsewhere.set(call, { kind: 'lacks', reason: behind });
        changed = true;
      } else if (reply === undefined) {
        if (!replies.has(call)) replies.set(call, errorReply(id, noReplyError(answer)));
        if (earlier !== null) elsewhere.set(call, { kind: 'lacks', reason: 'no reply to a call' });
      } else if (verdict?.kind === 'refused' || verdict?.kind === 'lacks') {
        if (!replies.has(call)) replies.set(call, reply.bytes);
        elsewhere.set(call, verdict);
      } else {
        replies.set(call, reply.bytes);
        const height = call.method === 'eth_blockNumber' ? readHeight(reply.result) : null;
        if (height !== null) parts.shown.raise(answer.node, height, facts.startedAt);
        if (verdict?.kind !== 'repeat') continue;
        settling.push(
          parts.settleRepeat(call, verdict, answer.node).then((result) => {
            if (result !== null) replies.set(call, resultReply(id, result));
            changed ||= result !== null;
          }),
        );
      }
    }
    await Promise.all(settling);

    const calls = earlier?.calls ?? this.calls;
    const merged = (): Buffer => joinBatch(calls.flatMap((call) => replies.get(call) ?? []));
    const sofar = changed ? withBody(answer, merged(), 200) : answer;
    const again = this.callsToRepeat(elsewhere);
    const why = [...elsewhere.values()];
    const cause = why.find(({ kind }) => kind === 'refused') ?? why[0];
    if (cause === undefined || again.length === 0) {
      return changed ? { kind: 'replace', answer: sofar } : DELIVER;
    }
    const taken = new Set([
      ...(earlier?.taken ?? []),
      ...again.filter((one) => !elsewhere.has(one)),
    ]);
    const job = new BatchJob(parts, batchOf(again), this.request.headers, {
      calls,
      replies,
      taken,
    });
    return { kind: cause.kind, reason: parts.quote(cause.reason), rest: { job, sofar } };
  }

  /** Which of the calls that share an id was refused cannot be known, so they all go, or none. */
  private callsToRepeat(elsewhere: ReadonlyMap<Call, Elsewhere>): Call[] {
    if (elsewhere.size === 0) return [];
    const keyOf = ({ id }: Call): string => (id === undefined ? '' : idKey(id));
    const keys = new Set([...elsewhere.keys()].map(keyOf));
    for (const call of this.calls) if (!isIdempotent(call.method)) keys.delete(keyOf(call));
    return this.calls.filter((call) => keys.has(keyOf(call)));
  }
}
