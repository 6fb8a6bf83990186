// Serves a client's JSON-RPC message, from HTTP and from a WebSocket alike. Most messages go to
// `dispatch` as they came, under a `CallPolicy` or a `BatchPolicy`. One with a call that the proxy
// refuses or answers itself is split first.

import type { ServerResponse } from 'node:http';
import type { ClientConfig, ElConfig } from '../config/config.js';
import type { HeaderList } from '../http/headers.js';
import { writeJson } from '../http/responses.js';
import { LIMIT_EXCEEDED, METHOD_NOT_FOUND } from '../jsonrpc/errors.js';
import type { Batch, Call, Envelope } from '../jsonrpc/messages.js';
import { batchOf, callsOf, expectsReply, readEnvelope } from '../jsonrpc/request.js';
import { errorReplies } from '../jsonrpc/response.js';
import { abortable, OVER } from '../lib/async.js';
import { sleep } from '../lib/clock.js';
import { settle, StreamedBody, type Body } from '../lib/streamed.js';
import { RequestContext, type Client } from '../proxy/context.js';
import type { LayerDeps } from '../proxy/deps.js';
import { deadlineError, proxyError, withFate } from '../proxy/errors.js';
import type { Outcome } from '../proxy/response.js';
import { HttpWriter, type ResponseWriter } from '../proxy/writer.js';
import { Abilities, allows } from './abilities.js';
import { BatchPolicy } from './batch.js';
import { CallPolicy, type CallDeps } from './call.js';
import { ElClient, JSON_HEADERS, jsonRequest } from './client.js';
import { HighWaterMark } from './consistency.js';
import { rpcErrorOf } from './errors.js';
import type { Finality } from './finality.js';
import type { Resend } from './freshness.js';
import { History } from './history.js';
import { methodFilter, type LocalMethods, type MethodFilter } from './methods.js';
import { repliesOf, SplitCalls, type SplitDeps } from './split.js';
import { HttpStreamer, joinReplies } from './streamed-replies.js';
import { broadcastSends } from './transactions/broadcast.js';
import type { Transactions } from './transactions/transactions.js';

/** A call that is held in a batch costs about a fiftieth of a request. */
const CALLS_PER_REQUEST = 50;

/** A reply that the proxy put together. */
interface Assembled {
  /** Null when the message is owed nothing. */
  readonly body: Body | null;
  readonly status: number;
  readonly node?: string | undefined;
}

export class Calls {
  private readonly callDeps: CallDeps;
  private readonly streamer: HttpStreamer;
  /** The calls of all batches in progress, which their bytes and their number do not bound. */
  private heldCalls = 0;
  private readonly filters = new WeakMap<ElConfig | ClientConfig, MethodFilter>();

  constructor(
    private readonly deps: LayerDeps,
    mark: HighWaterMark,
    finality: Finality,
    transactions: Transactions,
  ) {
    this.streamer = new HttpStreamer(deps);
    this.callDeps = {
      clock: deps.clock,
      client: new ElClient(deps, mark),
      pool: deps.pool,
      mark,
      finality,
      abilities: new Abilities(deps.clock),
      history: new History(deps.clock, new ElClient(deps)),
      opinions: deps.dispatcher.opinions,
      transactions,
    };
  }

  /** `headers` are the client's that may pass, with the JSON content type. */
  async overHttp(
    context: RequestContext,
    body: Buffer,
    headers: HeaderList,
    local: LocalMethods,
    response: ServerResponse,
  ): Promise<void> {
    const envelope = readEnvelope(body, this.deps.config().limits);
    const over = overLimit(context, envelope);
    if (over !== null) {
      response.setHeader('Retry-After', over.retryAfter);
      return writeJson(response, 429, over.reply);
    }
    const shed = this.admit(context, envelope);
    if (shed !== null) return writeJson(response, 503, shed);

    if (envelope.kind !== 'invalid' && this.passesWhole(context, envelope, local)) {
      const writer = new HttpWriter(response);
      const outcome = await this.dispatch(context, envelope, headers, writer);
      return writer.finish(outcome, (error) => errorReplies(envelope, rpcErrorOf(error)));
    }
    const reply = await this.split(context, envelope, headers, local);
    if (reply.body instanceof StreamedBody) {
      return this.streamer.write(context, response, reply, reply.body);
    }
    if (!context.isCancelled) writeJson(response, reply.status, reply.body, reply.node);
  }

  /** Calls `reply` once, unless cancelled; with null when the message is owed nothing. */
  overSocket(
    message: Buffer | Envelope,
    local: LocalMethods,
    reply: (bytes: Body | null) => void,
    client: Client | null = null,
  ): { cancel(): void } {
    const { limits } = this.deps.config();
    const envelope = Buffer.isBuffer(message) ? readEnvelope(message, limits) : message;
    const context = new RequestContext(this.deps, 'el', 'client').open('ws', client);
    void this.replyTo(context, envelope, local).then((bytes) => {
      if (context.isCancelled) return settle(bytes, false);
      context.finish(context.error?.status ?? 200);
      reply(bytes);
    });
    return { cancel: () => context.finish() };
  }

  /** Reports a message that a socket's own limits turn away. */
  reportShed(envelope: Envelope, client: Client | null, message: string): void {
    const context = new RequestContext(this.deps, 'el', 'client').open('ws', client);
    context.method = methodOf(envelope);
    context.reject(503, message);
  }

  private async replyTo(
    context: RequestContext,
    envelope: Envelope,
    local: LocalMethods,
  ): Promise<Body | null> {
    const over = overLimit(context, envelope);
    if (over !== null) return expectsReply(envelope) ? over.reply : null;
    const shed = this.admit(context, envelope);
    if (shed !== null) return shed;
    if (envelope.kind === 'invalid' || !this.passesWhole(context, envelope, local)) {
      return (await this.split(context, envelope, JSON_HEADERS, local)).body;
    }
    const outcome = await this.dispatch(context, envelope, JSON_HEADERS);
    return join(envelope, [...repliesOf(callsOf(envelope), outcome).values()]);
  }

  /** Names the request, and counts a batch's calls until it ends. Gives the reply if it is shed. */
  private admit(context: RequestContext, envelope: Envelope): Buffer | null {
    context.method = methodOf(envelope);
    if (envelope.kind !== 'batch') return null;
    context.methods = envelope.methods ?? undefined;
    const limit = this.deps.config().limits.maxWaitingRequests * CALLS_PER_REQUEST;
    if (this.heldCalls >= limit) {
      const message = `${limit} calls in batches are waiting (limits.max_waiting_requests)`;
      context.error = withFate(proxyError('overloaded', message), false);
      return errorReplies(envelope, rpcErrorOf(context.error));
    }
    const { size } = envelope;
    this.heldCalls += size;
    context.onCancel(() => (this.heldCalls -= size));
    return null;
  }

  /** The global method lists, and on top of them a named client's own. */
  private filterFor({ client }: RequestContext): MethodFilter {
    const global = this.compiled(this.deps.config().el);
    if (client?.allowance === undefined) return global;
    const own = this.compiled(client.allowance.config);
    return (method) => global(method) ?? own(method);
  }

  private compiled(lists: ElConfig | ClientConfig): MethodFilter {
    let filter = this.filters.get(lists);
    if (filter === undefined) {
      filter = 'nodes' in lists ? this.compileFilter(lists) : methodFilter(lists);
      this.filters.set(lists, filter);
    }
    return filter;
  }

  private compileFilter(el: ElConfig): MethodFilter {
    const filter = methodFilter(el);
    if (el.nodes.length === 0 || el.nodes.some(({ methods }) => !methods)) return filter;
    return (method) => {
      if (el.nodes.some((config) => allows({ config }, method))) return filter(method);
      const why = "see each node's allow_methods and deny_methods";
      const message = `the method ${method.slice(0, 80)} is not allowed: ${why}`;
      return { code: METHOD_NOT_FOUND, message };
    };
  }

  private passesWhole(
    context: RequestContext,
    message: Call | Batch,
    local: LocalMethods,
  ): boolean {
    const filter = this.filterFor(context);
    const passes = (method: string): boolean => !local.handles(method) && filter(method) === null;
    return message.kind === 'call'
      ? passes(message.method)
      : message.methods?.every(passes) === true;
  }

  private dispatch(
    context: RequestContext,
    message: Call | Batch,
    headers: HeaderList,
    writer?: ResponseWriter,
  ): Promise<Outcome> {
    if (this.callDeps.transactions.isBroadcast(message)) {
      const forward = (rest: Batch): Promise<Outcome> => this.dispatch(context, rest, headers);
      return broadcastSends({ ...this.deps, ...this.callDeps }, context, message, headers, forward);
    }
    const resend: Resend = async (call) =>
      repliesOf([call], await this.dispatch(context, call, headers)).get(call) ?? Buffer.alloc(0);
    const policy =
      message.kind === 'call'
        ? new CallPolicy(this.callDeps, context, message, resend)
        : new BatchPolicy(this.callDeps, context, message, headers, resend);
    const request = jsonRequest(message.bytes, headers);
    return this.deps.dispatcher.dispatch(context, request, policy, writer);
  }

  private async split(
    context: RequestContext,
    envelope: Envelope,
    headers: HeaderList,
    local: LocalMethods,
  ): Promise<Assembled> {
    const { clock, config, counters, dispatcher } = this.deps;
    const forward: SplitDeps['forward'] = async (calls) => {
      const message = (calls.length === 1 && calls[0]) || batchOf(calls);
      const outcome = await this.dispatch(context, message, headers);
      return { outcome, replies: repliesOf(calls, outcome) };
    };
    const split = new SplitCalls(
      {
        filter: this.filterFor(context),
        local,
        maxReplySize: config().limits.maxReplySize,
        forward,
      },
      envelope.kind === 'batch' ? envelope.items : [envelope],
    );

    // The calls that the proxy answers itself pass no dispatch that would keep their deadline.
    const stop = abortable();
    let unfinished = deadlineError(context.timeoutMs);
    context.onCancel(() => stop.abort(OVER));
    const release = dispatcher.onShutdown((error) => {
      unfinished = error;
      stop.abort(OVER);
    });
    const timeUp = sleep(clock, context.timeoutMs, stop.signal).then(() => false);
    const isComplete = await Promise.race([split.run(stop.signal).then(() => true), timeUp]);
    unfinished = withFate(unfinished, true);
    if (!isComplete && !context.isCancelled) context.error = unfinished;
    stop.abort(OVER);
    release();

    const isTooLarge = envelope.kind === 'invalid' && envelope.overLimit;
    if (isTooLarge) counters.refused('limit');
    else if (split.refusal) counters.refused(split.refusal === 400 ? 'bad_request' : 'forbidden');
    const body = join(envelope, split.collect(unfinished));
    context.failure ??= split.ownError;
    if (split.refusal !== null && split.status === split.refusal) {
      context.refuse(split.refusal === 400 ? 'not a valid call' : 'the method is not allowed');
    }
    return { body, status: isTooLarge ? 413 : split.status, node: split.node };
  }
}

/** Counts a message against its client's own limits. Gives the refusal if it is past one. */
function overLimit(
  context: RequestContext,
  envelope: Envelope,
): { readonly reply: Buffer; readonly retryAfter: number } | null {
  const calls = envelope.kind === 'batch' ? envelope.size : 1;
  const over = context.client?.allowance?.admit(context, calls);
  if (!over) return null;
  context.method = methodOf(envelope);
  context.refuse(over.message);
  const reply = errorReplies(envelope, { code: LIMIT_EXCEEDED, message: over.message });
  return { reply, retryAfter: over.retryAfter };
}

function methodOf(envelope: Envelope): string {
  return envelope.kind === 'call' ? envelope.method : envelope.kind;
}

function join(envelope: Envelope, replies: readonly Body[]): Body | null {
  if (envelope.kind === 'batch' && replies.length > 0) return joinReplies(replies);
  return replies[0] ?? null;
}
