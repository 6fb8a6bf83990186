// One request, from its arrival to its end: who asked for what, until when, and what has been tried.
// Whoever makes a context finishes it, and that is the one place where a request is counted and logged.

import type { ClientConfig, Config, Layer } from '../config/config.js';
import { abortable, OVER } from '../lib/async.js';
import type { Clock } from '../lib/clock.js';
import type { Counters, Origin } from '../lib/counters.js';
import type { Log } from '../lib/log.js';
import type { FinishedRequest, RequestObserver, RequestResult } from '../lib/requests.js';
import type { AttemptResult } from '../pool/pool.js';
import { withFate, type ProxyError } from './errors.js';
import type { Outcome } from './response.js';

export interface ContextDeps {
  readonly config: () => Config;
  readonly clock: Clock;
  readonly counters: Counters;
  readonly log: Log;
  /** Hears of the contexts that are opened for a client. */
  readonly requests?: RequestObserver;
}

/**
 * Whose a request is. One object stands for all requests of a named client, or else for those of
 * one connection, so its identity serves as a key.
 */
export interface Client {
  /** From `[[server.clients]]`; null for any other client. */
  readonly name: string | null;
  /** The connection's remote address; null for a named client, which may come from many. */
  readonly address: string | null;
  /** Only a named client has one. */
  readonly allowance?: Allowance;
}

/** What a named client may ask for, and how much. */
export interface Allowance {
  readonly config: ClientConfig;
  /**
   * Counts a request of so many calls until it finishes, or refuses it. A stream counts only as it
   * opens.
   */
  admit(context: RequestContext, calls: number, isStream?: boolean): OverLimit | null;
}

export interface OverLimit {
  readonly message: string;
  /** Whole seconds. */
  readonly retryAfter: number;
}

export class RequestContext implements FinishedRequest {
  /** The JSON-RPC method or the beacon route, once the request has been read. */
  method = '';
  methods: readonly string[] | undefined = undefined;
  transport: 'http' | 'ws' | null = null;
  /** Null for the proxy's own requests. */
  client: Client | null = null;
  readonly startedAt: number;
  readonly attempts: AttemptResult[] = [];
  /** The proxy's own error, if the client gets one. */
  error: ProxyError | null = null;
  /** Any other failure that the client gets, mostly a node's. It may hold secrets. */
  failure: string | null = null;
  /** An attempt that `attempts` does not list yet may have reached its node. */
  mayHaveRun = false;
  isRescued = false;
  reserve: string | null = null;
  // These five hold their values once the request is reported.
  result: RequestResult = 'ok';
  status: number | null = null;
  endedAt = 0;
  ms = 0;
  queueMs = 0;
  /** Nobody waits for the answer any more. */
  isCancelled = false;
  private respondedAt: number | null = null;
  private isRefused = false;
  private dispatches = 0;
  private isInFlight = false;
  private isReported = false;
  private readonly listeners: (() => void)[] = [];
  private controller: AbortController | null = null;

  constructor(
    private readonly deps: ContextDeps,
    readonly layer: Layer,
    readonly origin: Origin,
    /** A route that is known to be slow raises it, before the request is dispatched. */
    public timeoutMs = deps.config().global.proxyTimeoutMs,
  ) {
    this.startedAt = deps.clock.now();
  }

  get deadline(): number {
    return this.startedAt + this.timeoutMs;
  }

  /** Made on demand, because it costs a small call more than its parsing does. */
  get signal(): AbortSignal {
    this.controller ??= abortable();
    if (this.isCancelled) this.controller.abort(OVER);
    return this.controller.signal;
  }

  onCancel(listener: () => void): void {
    if (this.isCancelled) listener();
    else this.listeners.push(listener);
  }

  /** Makes this a request that a client waits for, and not a part of one. Only those are reported. */
  open(transport: 'http' | 'ws', client: Client | null): this {
    this.transport = transport;
    this.client = client;
    this.isInFlight = true;
    this.deps.requests?.inFlight(this.layer, 1);
    return this;
  }

  /** The response has begun, and goes on for as long as its node or its client likes. */
  beginStream(): void {
    this.respondedAt = this.deps.clock.now();
    this.leaveFlight();
  }

  beginDispatch(): void {
    this.dispatches++;
  }

  /** Notes the outcome, and gives it back as the client is to get it. */
  endDispatch(outcome: Outcome): Outcome {
    if (outcome.ok) this.failure = outcome.failure ?? this.failure;
    else if (this.origin === 'client' && outcome.error.kind !== 'cancelled') {
      const mayHaveRun =
        this.mayHaveRun || this.attempts.some((one) => one.sent && one.outcome !== 'rate_limited');
      outcome = { ok: false, error: (this.error = withFate(outcome.error, mayHaveRun)) };
    }
    // A client that has hung up is reported only now, when its attempts have ended.
    if (--this.dispatches === 0 && this.isCancelled) this.report();
    return outcome;
  }

  /** Ends the request, and cancels whatever still works on it. `status` is what the client got. */
  finish(status: number | null = null): void {
    if (this.isCancelled) return;
    this.isCancelled = true;
    this.status = status;
    if (this.transport !== null) this.endedAt = this.deps.clock.now();
    this.leaveFlight();
    this.controller?.abort(OVER);
    for (const listener of this.listeners) listener();

    const { error } = this;
    if (this.origin === 'client' && error !== null && error.kind !== 'cancelled') {
      this.deps.counters.error(this.layer, error.kind);
    }
    if (this.dispatches === 0) this.report();
  }

  /** The client is turned away for a fault of its own. */
  refuse(message: string): void {
    this.failure = message;
    this.isRefused = true;
  }

  /** Reports a request that is turned away before any node is asked. */
  reject(status: number, message: string): void {
    this.failure = message;
    this.isRefused = status < 500;
    this.finish(status);
  }

  private leaveFlight(): void {
    if (this.isInFlight) this.deps.requests?.inFlight(this.layer, -1);
    this.isInFlight = false;
  }

  private report(): void {
    if (this.transport === null || this.isReported) return;
    this.isReported = true;
    this.ms = (this.respondedAt ?? this.endedAt) - this.startedAt;
    let queueMs = 0;
    for (const attempt of this.attempts) queueMs += attempt.queueMs;
    // Attempts that run side by side may wait at the same time.
    this.queueMs = Math.min(queueMs, this.ms);
    this.result = this.judge();
    this.deps.requests?.finished(this);
  }

  private judge(): RequestResult {
    const isSlow = this.ms >= this.deps.config().log.slowRequestMs;
    if (this.isRefused) return 'refused';
    if (this.status === null) {
      return isSlow || this.attempts.some(({ overdue }) => overdue) ? 'failed' : 'abandoned';
    }
    if (this.error !== null || this.failure !== null) return 'failed';
    if (isSlow) return 'slow';
    return this.isRescued ? 'rescued' : 'ok';
  }
}
