// `transactions = "broadcast"`: the sends of a message go to every healthy node at once. Each gets
// the first acceptance, or else the active node's error. The other calls of a batch are forwarded
// afterwards in the usual way, so that a `pending` read among them counts the sends.

import type { HeaderList } from '../../http/headers.js';
import type { Batch, Call, Reply } from '../../jsonrpc/messages.js';
import { batchOf, callsOf } from '../../jsonrpc/request.js';
import { joinBatch, matchReplies, readReplies } from '../../jsonrpc/response.js';
import type { Node } from '../../pool/pool.js';
import type { Choice, Tally } from '../../proxy/broadcast.js';
import type { RequestContext } from '../../proxy/context.js';
import type { LayerDeps } from '../../proxy/deps.js';
import { ACCEPT, isFailure } from '../../proxy/policy.js';
import { withBody, type NodeResponse, type Outcome } from '../../proxy/response.js';
import { allows } from '../abilities.js';
import { jsonRequest, type ElClient } from '../client.js';
import { classifyError, classifyNoReply } from '../errors.js';
import { repliesOf } from '../split.js';
import { replyToRepeat } from './repeat.js';
import { isAcceptance, publicSends, SEND_SYNC, syncWaitMs } from './sends.js';
import type { Transactions } from './transactions.js';

/** Once a node has refused, the others have this long to accept, so that a frozen one holds nobody. */
const GRACE_MS = 1000;

export interface BroadcastDeps extends Pick<LayerDeps, 'clock' | 'dispatcher'> {
  readonly client: ElClient;
  readonly pool: Pick<LayerDeps['pool'], 'nodes'>;
  readonly transactions: Transactions;
}

export async function broadcastSends(
  deps: BroadcastDeps,
  context: RequestContext,
  message: Call | Batch,
  headers: HeaderList,
  forward: (rest: Batch) => Promise<Outcome>,
): Promise<Outcome> {
  const { dispatcher, transactions } = deps;
  const sends = publicSends(message);
  const isSend = new Set(sends);
  const others = callsOf(message).filter((call) => !isSend.has(call));
  const sent = others.length === 0 ? message : batchOf(sends);
  const answers = new Answers(sends);
  const outcome = await dispatcher.dispatch(context, jsonRequest(sent.bytes, headers), {
    strategy: 'broadcast',
    isUrgent: true,
    goesOn: true,
    idempotent: true,
    skip: deps.pool.nodes.filter((node) => !sends.every(({ method }) => allows(node, method))),
    precondition: (node) => transactions.precondition(node, sent, null),
    classify(response) {
      transactions.keepAccepted(sent, response);
      return response.text && readReplies(response.text) ? ACCEPT : classifyNoReply(response);
    },
    choose: (tally) => answers.choose(tally),
  });
  if (!outcome.ok) return outcome;

  const replies = repliesOf(sends, outcome);
  let isChanged = false;
  for (const call of sends) {
    const accepted = answers.acceptanceOf(call)?.reply.bytes;
    const better = accepted ?? (await answers.repeatOf(deps, context, call));
    if (!better) context.failure ??= answers.failureOf(call, outcome.response.node);
    if (!better || better.equals(replies.get(call) ?? Buffer.of())) continue;
    replies.set(call, better);
    isChanged = true;
  }
  if (!isChanged && others.length === 0) return outcome;

  if (others.length > 0) {
    const rest = await forward(batchOf(others));
    for (const [call, reply] of repliesOf(others, rest)) replies.set(call, reply);
  }
  const all = callsOf(message).flatMap((call) => replies.get(call) ?? []);
  const body = message.kind === 'call' ? Buffer.concat(all) : joinBatch(all);
  return { ...outcome, response: withBody(outcome.response, body, 200) };
}

/** What the nodes have said to each send, in the order of arrival. */
class Answers {
  private readonly byResponse = new Map<NodeResponse, ReadonlyMap<Call, Reply>>();
  private giveUpAtMs: number | null = null;
  private active: Node | null = null;

  constructor(private readonly sends: readonly Call[]) {}

  choose({ responses, pending, active, elapsedMs }: Tally): Choice {
    const { sends, byResponse } = this;
    this.active = active;
    for (const response of responses.slice(byResponse.size)) {
      const read = (response.text && readReplies(response.text, sends.length)) ?? [];
      byResponse.set(response, matchReplies(sends, [read].flat()));
    }
    const acceptances = sends.map((call) => this.acceptanceOf(call));
    if (acceptances[0] && acceptances.every(Boolean)) return { response: acceptances[0].response };

    const answered = responses.filter((response) => byResponse.get(response)?.size);
    const response = answered.find(({ node }) => node === active) ?? answered[0];
    if (response === undefined) {
      const fromActive = responses.find(({ node }) => node === active);
      return pending.length === 0 && fromActive ? { response: fromActive } : { waitMs: Infinity };
    }
    // A node that took a send with a wait for its receipt says so only when that wait is over.
    const waits = sends.map((call) => (call.method === SEND_SYNC ? syncWaitMs(call) : 0));
    this.giveUpAtMs ??= Math.max(elapsedMs, ...waits) + GRACE_MS;
    const waitMs = Math.ceil(this.giveUpAtMs - elapsedMs);
    return pending.length > 0 && waitMs > 0 ? { waitMs } : { response };
  }

  acceptanceOf(call: Call): { response: NodeResponse; reply: Reply } | undefined {
    for (const [response, replies] of this.byResponse) {
      const reply = replies.get(call);
      if (reply && isAcceptance(call, reply)) return { response, reply };
    }
    return undefined;
  }

  /** The node's error, if it is no verdict on the transaction but a failure. */
  failureOf(call: Call, node: Node): string | null {
    const [, replies] = [...this.byResponse].find(([response]) => response.node === node) ?? [];
    const said = replies?.get(call)?.error;
    const error = said && classifyError(call.method, said);
    return error && 'reason' in error && isFailure(error) ? `${node.name}: ${error.reason}` : null;
  }

  /** An active node that did not answer may have passed the transaction on to the one that knows it. */
  async repeatOf(deps: BroadcastDeps, context: RequestContext, call: Call): Promise<Buffer | null> {
    const answered = [...this.byResponse].filter(([, replies]) => replies.has(call));
    if (answered.some(([{ node }]) => node === this.active)) return null;
    for (const [{ node }, replies] of answered) {
      const said = replies.get(call)?.error;
      const error = said && classifyError(call.method, said);
      if (error?.kind === 'duplicate')
        return replyToRepeat(deps, call, error.certain, node, context);
    }
    return null;
  }
}
