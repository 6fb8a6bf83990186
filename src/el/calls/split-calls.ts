import type { Call, Invalid, RpcError } from '../../jsonrpc/request.js';
import { errorReply, resultReply } from '../../jsonrpc/response.js';
import type { Outcome } from '../../proxy/policy.js';
import { INTERNAL_ERROR } from '../errors.js';
import type { LocalMethods, MethodPolicy } from '../methods.js';
import { makeCall } from './json-request.js';

export interface SplitParts {
  readonly policy: MethodPolicy;
  readonly local: LocalMethods;
  readonly maxReplySize: number;
  /** Sends calls to a node as one request, and gives each its reply. */
  readonly forward: (
    calls: readonly Call[],
    signal: AbortSignal,
  ) => Promise<{ outcome: Outcome; replies: ReadonlyMap<Call, Buffer> }>;
}

/** A message whose calls have different fates: refused, answered by the proxy, or forwarded. */
export class SplitCalls {
  /** The node that answered the forwarded calls. */
  node: string | undefined;
  /** Whether any item was turned away, as `bad_request` or `forbidden`. */
  refusal: 400 | 403 | null = null;
  private failure: number | null = null;
  private served = false;
  private forwardedBytes = 0;
  private readonly replies = new Map<Call | Invalid, Buffer>();

  constructor(
    private readonly parts: SplitParts,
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
    const { policy, local } = this.parts;
    const [before, forwarded, after]: [Call[], Call[], Call[]] = [[], [], []];
    for (const item of this.items) {
      const error = item.kind === 'invalid' ? item.error : policy(item.method);
      if (error !== null) this.refuse(item, error);
      else if (item.kind === 'call' && !local.handles(item.method)) forwarded.push(item);
      else if (item.kind === 'call') (forwarded.length === 0 ? before : after).push(item);
    }
    if (before.length > 0) await this.runLocal(before, signal);
    if (forwarded.length > 0) await this.forward(forwarded, forwarded, signal);
    if (after.length > 0) await this.runLocal(after, signal);
  }

  /** One reply for each item that is owed one; `unfinished` for a call that has none yet. */
  collect(unfinished: RpcError): Buffer[] {
    return this.items.flatMap((item) => {
      if (item.id === undefined) return [];
      const reply = this.replies.get(item);
      if (reply === undefined) this.failure ??= 504;
      return reply ?? errorReply(item.id, unfinished);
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
    const reply = await this.parts.local.answer(call, signal);
    if (call.id === undefined || signal.aborted) return;
    if ('forward' in reply) {
      const { method, params } = reply.forward;
      return this.forward([makeCall(method, params, call.id)], [call], signal);
    }
    if ('result' in reply) this.replies.set(call, resultReply(call.id, reply.result));
    else this.replies.set(call, errorReply(call.id, reply.error));
    if ('error' in reply && reply.status !== undefined) this.failure ??= reply.status;
    else this.served = true;
  }

  /** Each of `sent` stands for the call at its place in `asked`. */
  private async forward(sent: Call[], asked: Call[], signal: AbortSignal): Promise<void> {
    const { outcome, replies } = await this.parts.forward(sent, signal);
    if (signal.aborted) return;
    const status = outcome.ok ? outcome.answer.status : outcome.error.status;
    if (outcome.ok) this.node = outcome.answer.node.name;
    if (status < 300) this.served = true;
    else this.failure ??= status;
    sent.forEach((call, i) => {
      const reply = replies.get(call);
      if (reply !== undefined) this.replies.set(asked[i] ?? call, this.withinLimit(call, reply));
    });
  }

  private withinLimit({ id = 'null' }: Call, reply: Buffer): Buffer {
    const limit = this.parts.maxReplySize;
    if (this.forwardedBytes + reply.length > limit) {
      const message = `the batch's replies are over ${limit} bytes (limits.max_reply_size)`;
      return errorReply(id, { code: INTERNAL_ERROR, message });
    }
    this.forwardedBytes += reply.length;
    return reply;
  }
}
