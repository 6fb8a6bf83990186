import type { ServerResponse } from 'node:http';
import type { ElConfig } from '../config/config.js';
import type { HeaderList } from '../http/headers.js';
import { writeJson } from '../http/responses.js';
import {
  batchOf,
  callsOf,
  readEnvelope,
  type Batch,
  type Call,
  type Envelope,
} from '../jsonrpc/request.js';
import { errorReplies, joinBatch } from '../jsonrpc/response.js';
import { abortable } from '../lib/async.js';
import type { LayerDeps } from '../proxy/deps.js';
import { deadlineError } from '../proxy/errors.js';
import type { ForwardError, Job, Outcome } from '../proxy/policy.js';
import { relay } from '../proxy/writer.js';
import { BatchJob } from './batch.js';
import { CallJob } from './call.js';
import { HeldCalls } from './calls/held-calls.js';
import { jobParts, type JobParts } from './calls/job-parts.js';
import { JSON_HEADERS } from './calls/json-request.js';
import { repliesOf } from './calls/replies-of.js';
import { SplitCalls } from './calls/split-calls.js';
import { createOwnCall } from './client.js';
import type { HighWaterMark } from './consistency.js';
import { rpcErrorOf } from './errors.js';
import { methodPolicy, type LocalMethods, type MethodPolicy } from './methods.js';
import { createSettleRepeat } from './transactions.js';

interface Cancellable {
  cancel(): void;
}

/** A client's JSON-RPC messages, from HTTP and from WebSockets alike. */
export class Calls {
  private readonly jobParts: JobParts;
  private readonly held: HeldCalls;
  private compiled: { readonly from: ElConfig; readonly policy: MethodPolicy } | null = null;

  constructor(
    private readonly parts: LayerDeps,
    shown: HighWaterMark,
  ) {
    const settleRepeat = createSettleRepeat(createOwnCall(parts, shown), parts.clock);
    this.jobParts = jobParts(parts, shown, settleRepeat);
    this.held = new HeldCalls(parts.config);
  }

  /** `headers` are the client's that may pass, with the JSON content type. */
  overHttp(body: Buffer, headers: HeaderList, local: LocalMethods, response: ServerResponse): void {
    if (response.destroyed) return;
    const envelope = readEnvelope(body, this.parts.config().limits);
    if (envelope.kind === 'batch') {
      const release = this.held.hold(envelope);
      if (typeof release !== 'function')
        return writeJson(response, 503, this.shed(envelope, release));
      response.on('close', release);
    }
    if (envelope.kind !== 'invalid' && this.passesWhole(envelope, local)) {
      return relay(this.parts.forwarder, this.jobFor(envelope, headers), response, (error) =>
        errorReplies(envelope, rpcErrorOf(error)),
      );
    }
    const split = this.split(envelope, headers, local, (reply, { status, node }) => {
      const isTooLarge = envelope.kind === 'invalid' && envelope.overLimit;
      writeJson(response, isTooLarge ? 413 : status, reply, node);
    });
    response.on('close', () => split.cancel());
  }

  /** Calls `reply` once, unless cancelled; with null when the message is owed nothing. */
  overSocket(
    message: Buffer | Envelope,
    local: LocalMethods,
    reply: (bytes: Buffer | null) => void,
  ): Cancellable {
    const { limits } = this.parts.config();
    const envelope = Buffer.isBuffer(message) ? readEnvelope(message, limits) : message;
    if (envelope.kind !== 'batch') return this.answer(envelope, local, reply);
    const release = this.held.hold(envelope);
    if (typeof release !== 'function') {
      reply(this.shed(envelope, release));
      return { cancel(): void {} };
    }
    const answering = this.answer(envelope, local, (bytes) => {
      release();
      reply(bytes);
    });
    return {
      cancel(): void {
        release();
        answering.cancel();
      },
    };
  }

  private shed(batch: Batch, error: ForwardError): Buffer {
    this.parts.counters.error('el', error.kind);
    return errorReplies(batch, rpcErrorOf(error));
  }

  private answer(
    envelope: Envelope,
    local: LocalMethods,
    reply: (bytes: Buffer | null) => void,
  ): Cancellable {
    const { limits } = this.parts.config();
    if (envelope.kind === 'invalid' || !this.passesWhole(envelope, local)) {
      return this.split(envelope, JSON_HEADERS, local, reply);
    }
    const calls = callsOf(envelope);
    const finish = (outcome: Outcome): void =>
      reply(join(envelope, [...repliesOf(calls, outcome, limits.maxReplySize).values()]));
    return this.parts.forwarder.forward(this.jobFor(envelope, JSON_HEADERS), {
      answer: (answer) => finish({ ok: true, answer }),
      fail: (error) => finish({ ok: false, error }),
    });
  }

  private get policy(): MethodPolicy {
    const { el } = this.parts.config();
    if (this.compiled?.from !== el) this.compiled = { from: el, policy: methodPolicy(el) };
    return this.compiled.policy;
  }

  private passesWhole(message: Call | Batch, local: LocalMethods): boolean {
    const { policy } = this;
    const passes = (method: string): boolean => !local.handles(method) && policy(method) === null;
    return message.kind === 'call'
      ? passes(message.method)
      : message.methods?.every(passes) === true;
  }

  private jobFor(message: Call | Batch, headers: HeaderList): Job {
    return message.kind === 'call'
      ? new CallJob(this.jobParts, message, headers)
      : new BatchJob(this.jobParts, message, headers);
  }

  private split(
    envelope: Envelope,
    headers: HeaderList,
    local: LocalMethods,
    done: (reply: Buffer | null, split: SplitCalls) => void,
  ): Cancellable {
    const { clock, config, counters, forwarder } = this.parts;
    const { global, limits } = config();
    const split = new SplitCalls(
      {
        policy: this.policy,
        local,
        maxReplySize: limits.maxReplySize,
        forward: async (calls, signal) => {
          const job = this.jobFor((calls.length === 1 && calls[0]) || batchOf(calls), headers);
          const outcome = await forwarder.ask(job, signal);
          return { outcome, replies: repliesOf(calls, outcome, limits.maxReplySize) };
        },
      },
      envelope.kind === 'batch' ? envelope.items : [envelope],
    );
    const stop = abortable();
    let open = true;
    const finish = (): void => {
      if (!open) return;
      open = false;
      timer.cancel();
      if (envelope.kind === 'invalid' && envelope.overLimit) counters.refused('limit');
      else if (split.refusal) counters.refused(split.refusal === 400 ? 'bad_request' : 'forbidden');
      done(join(envelope, split.collect(rpcErrorOf(deadlineError(global.proxyTimeoutMs)))), split);
    };
    const timer = clock.after(global.proxyTimeoutMs, () => {
      stop.abort();
      counters.error('el', 'deadline');
      finish();
    });
    void split.run(stop.signal).then(finish);
    return {
      cancel(): void {
        if (!open) return;
        open = false;
        timer.cancel();
        stop.abort();
      },
    };
  }
}

function join(envelope: Envelope, replies: readonly Buffer[]): Buffer | null {
  if (envelope.kind === 'batch' && replies.length > 0) return joinBatch(replies);
  return replies[0] ?? null;
}
