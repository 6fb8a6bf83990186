// A message that cannot pass as it is, because the proxy refuses or answers some of its calls, is taken
// apart. The other calls go to a node together, and every call gets exactly one reply.

import { INTERNAL_ERROR, LIMIT_EXCEEDED, TIMED_OUT } from '../jsonrpc/errors.js';
import type { Call, Invalid, Reply, RpcError } from '../jsonrpc/messages.js';
import { makeCall } from '../jsonrpc/request.js';
import { errorReply, matchReplies, readReplies, resultReply } from '../jsonrpc/response.js';
import { settle, type Body } from '../lib/streamed.js';
import { withFate, type ProxyError } from '../proxy/errors.js';
import type { Outcome } from '../proxy/response.js';
import { noReplyError, rpcErrorOf } from './errors.js';
import type { LocalMethods, MethodFilter } from './methods.js';
import { replyWith } from './streamed-replies.js';

export interface SplitDeps {
  readonly filter: MethodFilter;
  readonly local: LocalMethods;
  readonly maxReplySize: number;
  /** Sends calls to a node as one request, and gives each its reply. */
  readonly forward: (
    calls: readonly Call[],
  ) => Promise<{ outcome: Outcome; replies: ReadonlyMap<Call, Buffer> }>;
}

/** With these the proxy could not serve a call. Its other errors say what is wrong with the call. */
const OWN_CODES = new Set([INTERNAL_ERROR, LIMIT_EXCEEDED, TIMED_OUT]);

/** A message whose calls have different fates: refused, answered by the proxy, or forwarded. */
export class SplitCalls {
  /** The node that answered the forwarded calls. */
  node: string | undefined;
  /** Whether any item was turned away, as `bad_request` or `forbidden`. */
  refusal: 400 | 403 | null = null;
  /** Why a call got an error of the proxy's own, other than from a dispatch. */
  ownError: string | null = null;
  private failure: number | null = null;
  private served = false;
  private forwardedBytes = 0;
  private readonly replies = new Map<Call | Invalid, Body>();

  constructor(
    private readonly deps: SplitDeps,
    private readonly items: readonly (Call | Invalid)[],
  ) {}

  /** 200 as soon as any call was served, since a client may not read the body of an error. */
  get status(): number {
    return this.served ? 200 : (this.failure ?? this.refusal ?? 200);
  }

  /**
   * Nodes run a batch in order. So the proxy's own calls that lead the batch run before the
   * forwarded ones (a filter is made, then a transaction sent), and its others after them.
   */
  async run(signal: AbortSignal): Promise<void> {
    const { filter, local } = this.deps;
    const [before, forwarded, after]: [Call[], Call[], Call[]] = [[], [], []];
    for (const item of this.items) {
      const error = item.kind === 'invalid' ? item.error : filter(item.method);
      if (error !== null) this.refuse(item, error);
      else if (item.kind === 'call' && !local.handles(item.method)) forwarded.push(item);
      else if (item.kind === 'call') (forwarded.length === 0 ? before : after).push(item);
    }
    if (before.length > 0) await this.runLocal(before, signal);
    if (forwarded.length > 0) await this.forward(forwarded, forwarded, signal);
    if (after.length > 0) await this.runLocal(after, signal);
  }

  /** One reply for each item that is owed one; `unfinished` for a call that has none yet. */
  collect(unfinished: ProxyError): Body[] {
    return this.items.flatMap((item) => {
      if (item.id === undefined) return [];
      const reply = this.replies.get(item);
      if (reply === undefined) this.failure ??= unfinished.status;
      return reply ?? errorReply(item.id, rpcErrorOf(unfinished));
    });
  }

  private refuse(item: Call | Invalid, error: RpcError): void {
    this.refusal ??= item.kind === 'invalid' ? 400 : 403;
    if (item.id !== undefined) this.replies.set(item, errorReply(item.id, error));
  }

  /** Side by side, but in order among calls that name the same filter or subscription. */
  private async runLocal(calls: readonly Call[], signal: AbortSignal): Promise<void> {
    const turns = new Map<string | Call, Promise<void>>();
    for (const call of calls) {
      const named = /^\[\s*"(0x\w+)"/.exec(call.params?.toString('latin1', 0, 80) ?? '')?.[1];
      const answer = (): Promise<void> => this.answerLocal(call, signal);
      turns.set(named ?? call, turns.get(named ?? call)?.then(answer) ?? answer());
    }
    await Promise.all(turns.values());
  }

  private async answerLocal(call: Call, signal: AbortSignal): Promise<void> {
    if (signal.aborted) return;
    const reply = await this.deps.local.answer(call, signal);
    if (call.id === undefined || signal.aborted) {
      return settle('result' in reply ? reply.result : null, false);
    }
    if ('forward' in reply) {
      const { method, params } = reply.forward;
      return this.forward([makeCall(method, params, call.id)], [call], signal);
    }
    if ('result' in reply) this.replies.set(call, replyWith(call.id, reply.result));
    else this.replies.set(call, errorReply(call.id, reply.error));
    if ('error' in reply && OWN_CODES.has(reply.error.code)) this.ownError ??= reply.error.message;
    if ('error' in reply && reply.status !== undefined) this.failure ??= reply.status;
    else this.served = true;
  }

  /** Each of `sent` stands for the call at its place in `asked`. */
  private async forward(sent: Call[], asked: Call[], signal: AbortSignal): Promise<void> {
    const { outcome, replies } = await this.deps.forward(sent);
    if (signal.aborted) return;
    const status = outcome.ok ? outcome.response.status : outcome.error.status;
    if (outcome.ok) this.node = outcome.response.node.name;
    if (status < 300) this.served = true;
    else this.failure ??= status;
    sent.forEach((call, i) => {
      const reply = replies.get(call);
      if (reply !== undefined) this.replies.set(asked[i] ?? call, this.withinLimit(call, reply));
    });
  }

  private withinLimit({ id = 'null' }: Call, reply: Buffer): Buffer {
    const limit = this.deps.maxReplySize;
    if (this.forwardedBytes + reply.length > limit) {
      const message = `the batch's replies are over ${limit} bytes (limits.max_reply_size)`;
      this.ownError ??= message;
      return errorReply(id, withFate({ code: INTERNAL_ERROR, message }, true));
    }
    this.forwardedBytes += reply.length;
    return reply;
  }
}

/**
 * Exactly one reply for each call that has an id, under that id, whatever the node sent: a
 * WebSocket has no status to tell a client that its call has ended.
 */
export function repliesOf(calls: readonly Call[], outcome: Outcome): Map<Call, Buffer> {
  const body = outcome.ok ? outcome.response.text : null;
  // One more than the calls tells a lone reply from the first of many.
  const read = (body && readReplies(body, calls.length + 1)) ?? [];
  const all = Array.isArray(read) ? read : [read];
  const only = calls.length === 1 && all.length === 1 ? calls[0] : undefined;
  if (only?.id !== undefined && only.id === all[0]?.id) return new Map([[only, all[0].bytes]]);

  const matched = matchReplies(calls, all);
  const replies = new Map<Call, Buffer>();
  for (const call of calls) {
    if (call.id === undefined) continue;
    const reply = matched.get(call);
    if (reply !== undefined) replies.set(call, underId(call.id, reply));
    else replies.set(call, errorReply(call.id, whyMissing(outcome, all, body)));
  }
  return replies;
}

/** A node that keeps ids as floating-point numbers sends a large one back rounded. */
function underId(id: string, reply: Reply): Buffer {
  if (reply.id === id) return reply.bytes;
  return reply.error ? errorReply(id, reply.error) : resultReply(id, reply.result ?? 'null');
}

function whyMissing(outcome: Outcome, replies: readonly Reply[], body: Buffer | null): RpcError {
  if (!outcome.ok) return rpcErrorOf(outcome.error);
  // A node answers what it cannot read, and a batch that is too large, with one error.
  const forAll = replies.length === 1 ? replies[0]?.error : undefined;
  if (forAll !== undefined) return forAll;
  const isExplained = replies.length === 0 && outcome.response.status !== 200;
  return noReplyError(outcome.response, isExplained ? body?.toString('utf8', 0, 200).trim() : '');
}
