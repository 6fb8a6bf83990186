// One request, from its arrival to its end: who asked for what, until when, and what has been tried.
// Whoever makes a context finishes it, and that is the one place where a request is counted and logged.

import type { ClientConfig, Config, Layer } from '../config/config.js';
import { abortable } from '../lib/async.js';
import type { Clock } from '../lib/clock.js';
import type { Counters, Origin } from '../lib/counters.js';
import type { Log } from '../lib/log.js';
import type { AttemptResult } from '../pool/pool.js';
import type { ProxyError } from './errors.js';

export interface ContextDeps {
  readonly config: () => Config;
  readonly clock: Clock;
  readonly counters: Counters;
  readonly log: Log;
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

export class RequestContext {
  /** The JSON-RPC method or the beacon route, once the request has been read. */
  method = '';
  /** Null for the proxy's own requests. */
  client: Client | null = null;
  readonly startedAt: number;
  readonly attempts: AttemptResult[] = [];
  /** The proxy's own error, if the client gets one. */
  error: ProxyError | null = null;
  /** Nobody waits for the answer any more. */
  isCancelled = false;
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
    if (this.isCancelled) this.controller.abort();
    return this.controller.signal;
  }

  onCancel(listener: () => void): void {
    if (this.isCancelled) listener();
    else this.listeners.push(listener);
  }

  /** Ends the request, answered or not, and cancels whatever still works on it. */
  finish(): void {
    if (this.isCancelled) return;
    this.isCancelled = true;
    this.controller?.abort();
    for (const listener of this.listeners) listener();

    const { error, layer } = this;
    if (this.origin !== 'client' || error === null || error.kind === 'cancelled') return;
    this.deps.counters.error(layer, error.kind);
    const client = this.client?.name ?? this.client?.address;
    this.deps.log.debug({ layer, client }, `a request failed: ${error.message}`);
  }
}
