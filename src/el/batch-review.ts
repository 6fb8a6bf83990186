// Reviews one node's replies to a batch, call by call. A reply stands, is corrected, or is rejected so
// that its call can go on to another node. `batch.ts` decides what follows for the batch.

import { INTERNAL_ERROR } from '../jsonrpc/errors.js';
import type { Call, Reply } from '../jsonrpc/messages.js';
import { errorReply } from '../jsonrpc/response.js';
import type { RequestContext } from '../proxy/context.js';
import type { Complaint } from '../proxy/opinions.js';
import { isFailure, type AttemptFacts, type BadResponse } from '../proxy/policy.js';
import type { NodeResponse } from '../proxy/response.js';
import type { CallDeps } from './call.js';
import { noReplyError } from './errors.js';
import type { Inquiry, Objection } from './inquiry.js';
import { replyToRepeat } from './transactions/repeat.js';

/** What the reviews of earlier nodes' replies have found. */
export interface Findings {
  readonly replies: ReadonlyMap<Call, Buffer>;
  /** Calls that a node took, and that go again only because they share an id with a rejected one. */
  readonly taken: ReadonlySet<Call>;
  /** What nodes have said against each call. */
  readonly complaints: ReadonlyMap<Call, readonly Complaint[]>;
  /** A failure that stands among `replies`. */
  readonly failure?: string | undefined;
}

interface Subject {
  readonly deps: CallDeps;
  readonly context: RequestContext;
  readonly inquiry: Inquiry;
  readonly response: NodeResponse;
  readonly facts: AttemptFacts;
  readonly earlier: Findings | null;
}

export class BatchReview {
  /** The best reply so far to each call, from this node or an earlier one. */
  readonly replies: Map<Call, Buffer>;
  readonly rejected = new Map<Call, BadResponse>();
  readonly complaints: Map<Call, readonly Complaint[]>;
  failure: string | undefined;
  /** Some reply is not the one that the node gave. */
  isChanged = false;
  /** Some error stands because another node has given it too. */
  hasConfirmedError = false;
  private readonly pending: Promise<void>[] = [];

  constructor(private readonly subject: Subject) {
    const { earlier } = subject;
    this.replies = new Map(earlier?.replies);
    this.complaints = new Map(earlier?.complaints);
    this.failure = earlier?.failure;
  }

  /** The node is behind what the call asks for, so its reply may be incomplete. */
  addBehind(call: Call, id: string, reason: string): void {
    const message = `no node can answer in full yet (${this.quote(reason)})`;
    const reply = errorReply(id, { code: INTERNAL_ERROR, message });
    this.reject(call, reply, { kind: 'missing_data', reason, isFailure: true });
    this.isChanged = true;
  }

  addMissing(call: Call, id: string): void {
    const reply = errorReply(id, noReplyError(this.subject.response));
    this.reject(call, reply, { kind: 'node_error', reason: 'no reply to a call' });
    this.isChanged = true;
  }

  add(call: Call, id: string, { bytes, result, error: said }: Reply): void {
    const { deps, inquiry, response } = this.subject;
    if (said === undefined) return this.check(call, id, bytes, result ?? null);
    const error = inquiry.classifyError(call, response.node, said);
    if (error.kind === 'duplicate') return this.addDuplicate(call, bytes, error.certain);
    if (error.kind === 'final') return this.check(call, id, bytes, null);
    if (error.kind !== 'node_error' || !deps.transactions.isPrivate(call)) {
      return this.addError(call, bytes, error);
    }
    // A private transaction goes to no second node, so this one's error stands.
    if (isFailure(error)) this.failure = this.quote(error.reason);
    this.check(call, id, bytes, null);
  }

  /** Resolves once the checks that ask a node have ended. */
  async finished(): Promise<void> {
    await Promise.all(this.pending);
  }

  /** An error is the node's, until a second node has said the same. */
  private addError(call: Call, reply: Buffer, bad: BadResponse): void {
    const { complaint } = bad;
    const said = this.complaints.get(call) ?? [];
    if (complaint && this.subject.deps.opinions.isConfirmed(complaint, said)) {
      this.replies.set(call, reply);
      this.hasConfirmedError = true;
      if (isFailure(bad)) this.failure = this.quote(bad.reason);
    } else {
      this.reject(call, reply, bad);
      if (complaint) this.complaints.set(call, [...said, complaint]);
    }
  }

  /** The node knows the transaction already, perhaps because the proxy has sent it twice. */
  private addDuplicate(call: Call, reply: Buffer, isCertain: boolean): void {
    const { context, deps, earlier, facts, response } = this.subject;
    this.replies.set(call, reply);
    if (!facts.repeated && !earlier?.taken.has(call)) return;
    const repeat = replyToRepeat(deps, call, isCertain, response.node, context);
    this.pending.push(
      repeat.then((result) => {
        if (result === null) return;
        this.replies.set(call, result);
        this.isChanged = true;
      }),
    );
  }

  /** The reply stands, unless it is empty by ignorance or from below a mark. */
  private check(call: Call, id: string, reply: Buffer, result: Buffer | null): void {
    const { facts, inquiry, response } = this.subject;
    const objection = inquiry.check(call, response.node, result, facts.startedAt);
    if (!(objection instanceof Promise)) this.settle(call, id, reply, objection);
    else this.pending.push(objection.then((given) => this.settle(call, id, reply, given)));
  }

  private settle(call: Call, id: string, reply: Buffer, objection: Objection): void {
    this.isChanged ||= objection !== null;
    if (objection === null || Buffer.isBuffer(objection))
      this.replies.set(call, objection ?? reply);
    else if (!objection.isMisleading) this.reject(call, reply, objection);
    else {
      const message = `no node has the answer (${this.quote(objection.reason)})`;
      this.reject(call, errorReply(id, { code: INTERNAL_ERROR, message }), objection);
    }
  }

  /** The first node's error is the one that stands if no node does better. */
  private reject(call: Call, reply: Buffer, bad: BadResponse): void {
    if (!this.replies.has(call)) this.replies.set(call, reply);
    this.rejected.set(call, bad);
  }

  private quote(reason: string): string {
    return `${this.subject.response.node.name}: ${reason}`;
  }
}
