// One request to one node: the precondition, the exchange, and the classification of the response.
// A response is held back, so that another node can still be asked if it turns out bad. One that
// grows too large for that is piped to the client.
//
// The exchange is driven by callbacks, because a stream object for each request costs more than the
// rest of a small call. The attempt sets `end` and wakes its dispatch, which reads it.

import { Inflater } from '../http/body.js';
import { headerValue, type HeaderList } from '../http/headers.js';
import { Chunks } from '../lib/buffers.js';
import { patientTimeout, type Timer } from '../lib/clock.js';
import type { AttemptOutcome } from '../lib/counters.js';
import type { Node } from '../pool/pool.js';
import { RequestBudget } from '../upstream/budget.js';
import type { Claim } from '../upstream/shares.js';
import type {
  ConnectionKind,
  Exchange,
  Failure,
  NodeRequest,
  Receiver,
} from '../upstream/upstream.js';
import { RequestContext, type ContextDeps } from './context.js';
import { proxyError, type ProxyError } from './errors.js';
import { ACCEPT, badStatus, type BadResponse, type Policy } from './policy.js';
import { redactHead, type NodeResponse } from './response.js';
import type { ResponseStream, ResponseWriter } from './writer.js';

const HOLD_BACK_BYTES = 1024 * 1024;
/** A held-back body inflates to less than this, unless it was made to do harm. */
const MAX_INFLATED_BYTES = 32 * 1024 * 1024;
/** A compressed success that is larger is no error in disguise, so it need not be inflated. */
const MAX_ERROR_BYTES = 65_536;
/** A request that waited for a connection until it has this little time left gets none. */
const TOO_LATE_MS = 100;

/** What all attempts of a layer share. */
export interface AttemptDeps extends ContextDeps {
  /** Bytes of the responses that are held past the usual hold-back. */
  readonly held: { total: number };
  readonly inflater: Inflater;
  readonly budgets: WeakMap<Node, RequestBudget>;
}

export interface AttemptOwner {
  readonly context: RequestContext;
  readonly canStream: boolean;
  /** Whether an attempt other than this one may have run the request. */
  isRepeat(attempt: Attempt): boolean;
  wake(): void;
}

export type AttemptEnd =
  | {
      readonly kind: 'answered';
      readonly response: NodeResponse;
      readonly isSharedError?: boolean;
      readonly failure?: string | undefined;
    }
  | { readonly kind: 'bad_response'; readonly response: NodeResponse; readonly bad: BadResponse }
  | {
      readonly kind: 'failed';
      readonly outcome: AttemptOutcome;
      readonly reason: string;
      /** A kept-alive connection turned out closed. */
      readonly stale?: boolean;
    }
  /** The response is over a limit of the proxy, and would be on any node. */
  | { readonly kind: 'over_limit'; readonly error: ProxyError }
  /** The response is too large to hold back: call `pipe`. */
  | { readonly kind: 'large' };

export class Attempt implements Receiver {
  /** `reading` waits for the node, `paused` for the client, and `done` for neither. */
  state: 'reading' | 'paused' | 'done' = 'reading';
  end: AttemptEnd | null = null;
  /** Its request has gone to another node as well. */
  isCovered = false;
  /** For how long it has waited for the node, without the time in the proxy's own queue. */
  waitedMs = 0;
  /** For how long a piped response has not moved. */
  stalledMs = 0;
  /** For how long its connection has been in the making. */
  connectingMs = 0;
  /** For how long it waited for the node's budget and a free connection. Known once that wait is over. */
  queueMs = 0;
  readonly startedAt: number;
  private queuedAt: number | null = null;
  readonly claim: Claim;
  private leaveBudget: (() => void) | null = null;
  private exchange: Exchange | null = null;
  private timeout: Timer | null = null;
  private status = 0;
  private headers: HeaderList = [];
  private readonly chunks = new Chunks();
  private heldBytes = 0;
  private stream: ResponseStream | null = null;
  private isAborted = false;

  constructor(
    private readonly deps: AttemptDeps,
    private readonly owner: AttemptOwner,
    private readonly policy: Policy,
    readonly node: Node,
  ) {
    const { client, method, origin } = owner.context;
    this.startedAt = deps.clock.now();
    const isUrgent = origin !== 'client' || policy.isUrgent === true;
    this.claim = { client, method: policy.readKind?.key ?? method, isUrgent };
  }

  /** Whether the request may have reached the node. */
  get sent(): boolean {
    return this.exchange?.sent ?? false;
  }

  start(request: NodeRequest, connection: ConnectionKind): void {
    const precondition = this.policy.precondition?.(this.node);
    if (!precondition) return this.sendInTurn(request, connection);
    void precondition.then((reason) => {
      if (this.isAborted) return;
      if (reason === null) this.sendInTurn(request, connection);
      else this.finish({ kind: 'failed', outcome: 'node_behind', reason });
    });
  }

  tick(elapsedMs: number): void {
    this.stalledMs += elapsedMs;
    if (this.sent || this.exchange?.connecting) this.waitedMs += elapsedMs;
    this.connectingMs = this.exchange?.connecting ? this.connectingMs + elapsedMs : 0;
  }

  /** Ticks leave out time in which this process stood still, and the clock trims the first of them. */
  hasWaited(ms: number): boolean {
    if (this.state !== 'reading' || this.waitedMs < ms) return false;
    return this.deps.clock.now() - this.startedAt >= ms;
  }

  /** Hands the response to the client from here on, and gives its beginning. */
  pipe(writer: ResponseWriter, redact: (text: string) => string): NodeResponse {
    const head = { node: this.node, status: this.status, headers: this.headers };
    const held = this.chunks.take();
    this.end = null;
    this.stalledMs = 0;
    this.releaseHeld();
    this.stream = writer.stream(redactHead(head, redact), () => this.resume());
    if (held.length > 0) this.write(this.stream, held);
    return { ...head, body: Buffer.from(held.subarray(0, MAX_ERROR_BYTES)), text: null };
  }

  /** A response that is being piped is cut off, so that the client cannot take it for whole. */
  abort(): void {
    this.isAborted = true;
    this.leaveBudget?.();
    this.stopReading();
    this.exchange?.abort();
    this.stream?.abort();
    this.stream = null;
  }

  isTooLate(): boolean {
    return this.owner.context.deadline - this.deps.clock.now() < TOO_LATE_MS;
  }

  private onEnqueue(): void {
    if (this.queuedAt !== null) return;
    this.queuedAt = this.deps.clock.now();
    this.deps.counters.queued(this.owner.context.layer, 1);
  }

  onDequeue(): void {
    if (this.queuedAt === null) return;
    this.queueMs = this.deps.clock.now() - this.queuedAt;
    this.queuedAt = null;
    this.deps.counters.queued(this.owner.context.layer, -1);
  }

  onHead(status: number, headers: HeaderList): void {
    this.status = status;
    this.headers = headers;
    const isEvents = headerValue(headers, 'content-type')?.startsWith('text/event-stream');
    if (isEvents === true && status === 200 && this.shouldPipe(0)) this.report({ kind: 'large' });
  }

  onData(chunk: Buffer): void {
    if (this.stream !== null) return this.write(this.stream, chunk);
    this.chunks.add(chunk);
    const { size } = this.chunks;
    const { maxBytes = Infinity } = this.policy;
    if (size > maxBytes) return this.fail('node_error', `answer is larger than ${maxBytes} bytes`);
    if (size <= HOLD_BACK_BYTES || this.end !== null) return;
    if (this.shouldPipe(size)) return this.report({ kind: 'large' });

    const { held, config } = this.deps;
    const { maxReplySize, maxTotalQueueSize } = config().limits;
    held.total += size - this.heldBytes;
    this.heldBytes = size;
    if (size > maxReplySize) {
      const message = `the reply is over ${maxReplySize} bytes (limits.max_reply_size)`;
      this.finish({ kind: 'over_limit', error: proxyError('too_large', message) });
    } else if (held.total > maxTotalQueueSize) {
      const message = 'too many large replies at once (limits.max_total_queue_size)';
      this.finish({ kind: 'over_limit', error: proxyError('overloaded', message) });
    }
  }

  onEnd(): void {
    const { node, status, headers, stream } = this;
    const body = this.chunks.take();
    this.stopReading();
    this.end = null;
    this.stream = null;
    const response = { node, status, headers, body, text: body };
    if (stream === null) return void this.classify(response);
    stream.end();
    this.report({ kind: 'answered', response });
  }

  onFailure({ fault, reason, stale }: Failure): void {
    const outcome = fault === 'node' ? 'connection_failed' : 'local_error';
    this.finish({ kind: 'failed', outcome, reason, stale });
  }

  /** Waits for the node's budget, if it has one. */
  private sendInTurn(request: NodeRequest, connection: ConnectionKind): void {
    const { node, claim } = this;
    if (!node.config.maxRequestsPerSecond) return this.send(request, connection);
    const { budgets, clock } = this.deps;
    const budget =
      budgets.get(node) ??
      new RequestBudget(clock, () => node.config.maxRequestsPerSecond ?? Infinity);
    const waiting = { claim, onTurn: () => this.send(request, connection) };
    budgets.set(node, budget);
    this.leaveBudget = () => budget.delete(waiting);
    this.onEnqueue();
    budget.add(waiting);
  }

  private send(request: NodeRequest, connection: ConnectionKind): void {
    const { attemptTimeoutMs: ms } = this.policy;
    this.exchange = this.node.upstream.send(request, connection, this);
    if (this.exchange.queued === true) this.onEnqueue();
    else this.onDequeue();
    if (ms === undefined) return;
    this.timeout = patientTimeout(this.deps.clock, ms, () =>
      this.fail('timeout', `no answer within ${ms} ms`),
    );
  }

  private async classify(raw: NodeResponse): Promise<void> {
    const coding = headerValue(raw.headers, 'content-encoding');
    const response = coding ? { ...raw, text: await this.inflate(raw, coding) } : raw;
    if (this.isAborted) return;
    let result = ACCEPT;
    try {
      const facts = { repeated: this.owner.isRepeat(this), startedAt: this.startedAt };
      const classified = this.policy.classify?.(response, facts) ?? ACCEPT;
      result = classified instanceof Promise ? await classified : classified;
    } catch (error) {
      // `classify` reads whatever a node sends. If that trips it, the response passes.
      const stack = error instanceof Error ? error.stack : undefined;
      this.deps.log.error(
        { stack },
        `a bug kept a response from being classified: ${String(error)}`,
      );
    }
    if (result.kind === 'final') return this.report({ ...result, kind: 'answered' });
    const bad = result.kind === 'accept' ? badStatus(response.status) : result;
    this.report(bad ? { kind: 'bad_response', response, bad } : { kind: 'answered', response });
  }

  private async inflate({ body, status }: NodeResponse, coding: string): Promise<Buffer | null> {
    const { limits, secrets } = this.deps.config();
    const { maxBytes, readsLargeBodies } = this.policy;
    if (body.length === 0 || coding.trim().toLowerCase() === 'identity') return body;
    const isRead = this.isWhole() || readsLargeBodies === true || secrets.length > 0;
    if (!isRead && status < 300 && body.length > MAX_ERROR_BYTES) return null;
    const limit = maxBytes ?? (this.isWhole() ? limits.maxReplySize : MAX_INFLATED_BYTES);
    const text = await this.deps.inflater.inflate(body, coding, limit);
    return Buffer.isBuffer(text) ? text : null;
  }

  private isWhole(): boolean {
    return !this.owner.canStream || this.policy.holdBackBytes === Infinity;
  }

  private shouldPipe(bytes: number): boolean {
    if (this.isWhole() || badStatus(this.status) !== null) return false;
    const { maxReplySize, maxTotalQueueSize } = this.deps.config().limits;
    if (bytes > Math.min(this.policy.holdBackBytes ?? -1, maxReplySize)) return true;
    // Half of the room is left to the responses that cannot be piped.
    return this.deps.held.total + bytes > maxTotalQueueSize / 2;
  }

  private write(stream: ResponseStream, chunk: Buffer): void {
    this.stalledMs = 0;
    if (stream.write(chunk) || this.state !== 'reading') return;
    this.state = 'paused';
    this.exchange?.pause();
  }

  private resume(): void {
    if (this.state !== 'paused') return;
    this.state = 'reading';
    this.stalledMs = 0;
    this.exchange?.resume();
  }

  private fail(outcome: AttemptOutcome, reason: string): void {
    this.finish({ kind: 'failed', outcome, reason });
  }

  private finish(end: AttemptEnd): void {
    this.stopReading();
    this.exchange?.abort();
    this.report(end);
  }

  private report(end: AttemptEnd): void {
    this.end = end;
    this.owner.wake();
  }

  private stopReading(): void {
    this.state = 'done';
    this.onDequeue();
    this.timeout?.cancel();
    this.releaseHeld();
  }

  private releaseHeld(): void {
    this.deps.held.total -= this.heldBytes;
    this.heldBytes = 0;
  }
}
