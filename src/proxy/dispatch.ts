// Every HTTP request to a node goes through `dispatch`: a client's, a probe, a feed's query or a
// replay. `Dispatch.run` is a request's whole life, as one loop:
//
//   1. If an attempt has ended, act on it. A good response ends the request. A bad one is kept as
//      a fallback, and decides whether another node may be tried.
//   2. If the client is gone or the time is up, stop.
//   3. If no attempt is running, start one on the next node, or give up if none is left.
//      If the running attempt is stuck on a frozen node, start a second one beside it (a rescue).
//   4. Sleep until an attempt ends, the route changes, or the next tick comes.
//
// A request that is not idempotent goes on to another node only if it never reached the first.

import { Inflater } from '../http/body.js';
import type { Timer } from '../lib/clock.js';
import type { AttemptOutcome } from '../lib/counters.js';
import { LinkedList } from '../lib/linked-list.js';
import { readable } from '../lib/log.js';
import type { AttemptResult, Node, Pool } from '../pool/pool.js';
import type { NodeRequest } from '../upstream/upstream.js';
import { Attempt, type AttemptDeps, type AttemptEnd, type AttemptOwner } from './attempt.js';
import { RequestContext, type ContextDeps } from './context.js';
import { deadlineError, failureError, proxyError, type ProxyError } from './errors.js';
import { badStatus, type BadResponse, type Policy } from './policy.js';
import { redactResponse, type NodeResponse, type Outcome } from './response.js';
import { SilenceWatch } from './silence.js';
import type { ResponseWriter } from './writer.js';

/** All requests share one timer, because a timer for each would cost a tenth of a small call. */
const TICK_MS = 100;
/** A node can answer probes on their open connection while it takes no new one. */
const CONNECT_PATIENCE_MS = 1500;
/** A piped response is cut off when its node is this silent, or when it has not moved this long. */
const PIPE_SILENCE_MS = 10_000;
const PIPE_STALL_MS = 120_000;

export interface DispatcherDeps extends ContextDeps {
  readonly pool: Pick<Pool, 'layer' | 'route' | 'probeSoon' | 'connectionLost' | 'record'>;
  readonly redact: (text: string) => string;
}

/** What the requests of one layer share. */
interface Shared extends DispatcherDeps, AttemptDeps {
  readonly silence: SilenceWatch;
  /** Clients' requests that have no response yet. */
  waiting: number;
  /** Once set, every request ends with this error. */
  shutdown: ProxyError | null;
}

/** One layer's requests in flight. */
export class Dispatcher {
  private readonly shared: Shared;
  private readonly inFlight = new LinkedList<Dispatch>();
  private readonly shutdownListeners = new LinkedList<(error: ProxyError) => void>();
  private timer: Timer | null = null;

  constructor(deps: DispatcherDeps) {
    this.shared = {
      ...deps,
      silence: new SilenceWatch(deps.pool),
      inflater: new Inflater(),
      held: { total: 0 },
      waiting: 0,
      shutdown: null,
    };
  }

  /** Never rejects. Without a `writer` to pipe a large response to, the response is held whole. */
  async dispatch(
    context: RequestContext,
    request: NodeRequest,
    policy: Policy,
    writer?: ResponseWriter,
  ): Promise<Outcome> {
    const { clock, config, pool, waiting } = this.shared;
    const limit = config().limits.maxWaitingRequests;
    if (waiting >= limit && context.origin === 'client') {
      const message = `${limit} requests are waiting for a node (limits.max_waiting_requests)`;
      return { ok: false, error: (context.error = proxyError('overloaded', message)) };
    }

    const dispatch = new Dispatch(this.shared, context, request, policy, writer);
    const place = this.inFlight.append(dispatch);
    if (!this.shared.shutdown) this.timer ??= clock.after(TICK_MS, () => this.tick());
    const outcome = await dispatch.run();
    this.inFlight.remove(place);
    pool.record(dispatch.results);
    if (!outcome.ok) context.error = outcome.error;
    return outcome;
  }

  /** Requests that wait for a switch go on. */
  onRoute(): void {
    for (const dispatch of this.inFlight.toArray()) dispatch.wake();
  }

  /** For a request that waits on something other than a node. Returns what ends the listening. */
  onShutdown(listener: (error: ProxyError) => void): () => void {
    const place = this.shutdownListeners.append(listener);
    return () => void this.shutdownListeners.remove(place);
  }

  /** Ends every request with a 503, now and from now on. */
  close(): void {
    const error = proxyError('no_node', 'the proxy is shutting down');
    this.shared.shutdown = error;
    this.timer?.cancel();
    for (const listener of this.shutdownListeners.toArray()) listener(error);
    for (const dispatch of this.inFlight.toArray()) dispatch.wake();
  }

  private tick(): void {
    const { clock, silence } = this.shared;
    const all = this.inFlight.toArray();
    this.timer = all.length > 0 ? clock.after(TICK_MS, () => this.tick()) : null;
    silence.tick(new Set(all.flatMap((dispatch) => dispatch.awaitedNodes())), TICK_MS);
    for (const dispatch of all) dispatch.tick();
  }
}

/** One request's way through the nodes. */
class Dispatch implements AttemptOwner {
  /** One for each attempt that has ended. */
  readonly results: AttemptResult[] = [];
  private running: Attempt[] = [];
  private readonly tried: Node[] = [];
  /** The attempts that sent the request on to another node. */
  private readonly failed: AttemptResult[] = [];
  /** The first bad response: the client gets it if no node does better. */
  private fallback: NodeResponse | null = null;
  private mayRetry = true;
  private mayHaveRun = false;
  private alarm: Timer | null = null;
  private resume: (() => void) | null = null;

  constructor(
    private readonly shared: Shared,
    readonly context: RequestContext,
    private request: NodeRequest,
    private policy: Policy,
    private readonly writer: ResponseWriter | undefined,
  ) {
    context.onCancel(() => this.wake());
  }

  async run(): Promise<Outcome> {
    const { context, shared } = this;
    if (context.origin === 'client') shared.waiting++;
    for (;;) {
      const attempt = this.running.find(({ end }) => end !== null);
      if (attempt?.end && !context.isCancelled) {
        const { end } = attempt;
        if (end.kind === 'answered') return this.succeed(attempt, end.response);
        if (end.kind === 'large') return this.pipe(attempt);
        if (end.kind === 'over_limit') return this.giveUp(end.error, 'local_error');
        if (end.kind === 'bad_response') this.onBadResponse(attempt, end.response, end.bad);
        else this.onFailure(attempt, end);
        continue;
      }

      if (context.isCancelled)
        return this.giveUp(proxyError('cancelled', 'cancelled'), 'cancelled');
      if (shared.shutdown) return this.giveUp(shared.shutdown, 'cancelled');
      if (shared.clock.now() >= context.deadline) {
        return this.giveUp(deadlineError(context.timeoutMs), 'timeout');
      }

      if (this.running.length === 0) this.tryNextNode();
      else this.rescue();
      if (this.isHopeless()) return this.giveUp(this.whyNoAnswer(), 'timeout');

      await this.sleep();
    }
  }

  // Starting attempts

  private tryNextNode(): void {
    if (!this.mayRetry) return;
    // A node that seems frozen is tried only by a request that has nothing better.
    const node = this.nextNode(false) ?? this.nextNode(this.fallback === null);
    if (node === undefined) return;
    if (this.tried.length > 0 && this.context.origin !== 'probe') {
      this.shared.counters.retry(this.context.layer);
    }
    this.start(node);
  }

  /** Covers an attempt that is stuck on a frozen node with one on another. The first answer wins. */
  private rescue(): void {
    const stuck = this.running.find((attempt) => this.isStuck(attempt) && !attempt.isCovered);
    if (stuck === undefined || (stuck.sent && !this.policy.idempotent)) return;
    const node = this.nextNode(false);
    if (node === undefined) return;
    stuck.isCovered = true;
    if (!this.policy.idempotent) this.drop(stuck, 'overtaken');
    this.shared.counters.rescue(this.context.layer);
    this.start(node);
  }

  private nextNode(evenIfFrozen: boolean): Node | undefined {
    const { pool, silence } = this.shared;
    const { strategy, first, skip } = this.policy;
    const qualifies = (node: Node): boolean =>
      !this.tried.includes(node) &&
      skip?.includes(node) !== true &&
      (evenIfFrozen || !silence.seemsFrozen(node));
    if (first !== undefined && qualifies(first)) return first;
    if (strategy === 'only' || pool.route.state !== 'serving') return undefined;
    return pool.route.nodes.find(qualifies);
  }

  private start(node: Node, onNewConnection = false): void {
    const { context, policy } = this;
    // A kept-alive connection may be closed already, and then nobody knows whether the request ran.
    const traffic = onNewConnection || !policy.idempotent ? 'fresh' : 'traffic';
    const attempt = new Attempt(this.shared, this, policy, node);
    this.tried.push(node);
    this.running.push(attempt);
    attempt.start(this.request, context.origin === 'probe' ? 'probe' : traffic);
  }

  private isStuck({ state, node, connectingMs }: Attempt): boolean {
    if (state !== 'reading') return false;
    return connectingMs > CONNECT_PATIENCE_MS || this.shared.silence.seemsFrozen(node);
  }

  /** Nothing that is running, or could be started, is worth waiting for. */
  private isHopeless(): boolean {
    // During a switch the route names no node, although some may be left to try.
    const awaitsSwitch =
      this.shared.pool.route.state === 'waiting' && this.policy.strategy !== 'only';
    if (this.running.length === 0) return !(awaitsSwitch && this.mayRetry);
    if (this.fallback === null || awaitsSwitch) return false;
    return this.running.every((attempt) => this.isStuck(attempt));
  }

  // Attempts that went wrong

  /** The node answered, but another one should be asked. */
  private onBadResponse(attempt: Attempt, response: NodeResponse, bad: BadResponse): void {
    const { kind, reason, rest } = bad;
    this.fallback = rest?.partial ?? this.fallback ?? response;
    // A gateway's 5xx may come after the node has run the request. A refusal comes before.
    this.mayHaveRun ||= badStatus(response.status)?.kind === 'node_error';
    const result = this.record(attempt, kind, reason);
    if (rest !== undefined) {
      // Part of a batch is answered now, and the other attempts still ask for all of it.
      for (const other of this.running) this.drop(other, 'overtaken');
      this.request = rest.request;
      this.policy = rest.policy;
    }
    this.allowRetry(result);
  }

  /** No whole response came. */
  private onFailure(attempt: Attempt, { outcome, reason, stale }: FailedEnd): void {
    const result = this.record(attempt, outcome, reason);
    this.mayHaveRun ||= attempt.sent;
    // Nodes close idle connections, and one may do so just as a request is written to it.
    if (stale && this.policy.idempotent && !attempt.isCovered)
      return this.start(attempt.node, true);
    if (!stale) this.reportLostConnection(result);
    this.allowRetry(result);
  }

  /** Notes a failed attempt, and decides whether the request may go to another node. */
  private allowRetry(result: AttemptResult): void {
    const { config, log } = this.shared;
    const { layer, origin } = this.context;
    this.failed.push(result);
    const faults = this.failed.filter(
      ({ outcome }) => outcome !== 'missing_data' && outcome !== 'node_behind',
    );
    // The proxy's own requests get one pass over all nodes, and their callers back off after it.
    const hasRetries = origin !== 'client' || faults.length <= config().global.maxRetries;
    this.mayRetry = hasRetries && (this.policy.idempotent || !result.sent);
    // An attempt that this one was covering for needs another rescue.
    if (this.mayRetry) for (const other of this.running) other.isCovered = false;
    if (origin === 'probe') return;
    log.debug({ layer, node: result.node.name }, `attempt ended: ${result.reason}`);
  }

  private reportLostConnection({ node, origin, outcome }: AttemptResult): void {
    if (outcome === 'connection_failed' && origin !== 'probe')
      this.shared.pool.connectionLost(node);
  }

  // Endings

  private succeed(winner: Attempt, response: NodeResponse): Outcome {
    this.record(winner, 'ok');
    this.stopWaiting('overtaken');
    return this.deliver(response);
  }

  /** Ends the attempts that still run with the outcome `rest`. */
  private giveUp(error: ProxyError, rest: AttemptOutcome): Outcome {
    this.stopWaiting(rest);
    if (this.fallback !== null && error.kind !== 'cancelled') return this.deliver(this.fallback);
    return { ok: false, error };
  }

  private whyNoAnswer(): ProxyError {
    const { route } = this.shared.pool;
    if (this.failed.length > 0) return failureError(this.failed, this.policy.idempotent);
    return proxyError(
      'no_node',
      route.state === 'down' ? route.reason : 'no other node is healthy',
    );
  }

  private deliver(response: NodeResponse): Outcome {
    const { config, redact } = this.shared;
    const mayLeak = this.context.origin === 'client' && config().secrets.length > 0;
    return {
      ok: true,
      response: mayLeak ? redactResponse(response, redact) : response,
      piped: false,
    };
  }

  /** Passes on a response that is too large to hold back. No retry or deadline applies any more. */
  private async pipe(attempt: Attempt): Promise<Outcome> {
    const { context, shared, writer } = this;
    if (writer === undefined) throw new Error('an attempt without a writer holds its response');
    this.running = this.running.filter((other) => other !== attempt);
    this.stopWaiting('overtaken');
    this.running = [attempt];
    const response = attempt.pipe(writer, shared.redact);

    let broken: FailedEnd | null = null;
    while (!attempt.end && !broken && !context.isCancelled && !shared.shutdown) {
      await this.sleep();
      broken = this.checkPipe(attempt);
    }
    if (broken === null) {
      this.record(attempt, attempt.end ? 'ok' : 'cancelled');
    } else {
      this.reportLostConnection(this.record(attempt, broken.outcome, broken.reason));
      shared.counters.brokenStream(context.layer, 'response_cut');
      const fields = { layer: context.layer, node: attempt.node.name };
      shared.log.warn(fields, `a response broke off: ${broken.reason}`);
    }
    return { ok: true, response, piped: true };
  }

  private checkPipe({ end, state, node, stalledMs }: Attempt): FailedEnd | null {
    if (end !== null) return end.kind === 'failed' ? end : null;
    if (state === 'reading' && this.shared.silence.silentMs(node) >= PIPE_SILENCE_MS) {
      return { kind: 'failed', outcome: 'timeout', reason: 'the node fell silent' };
    }
    if (stalledMs < PIPE_STALL_MS) return null;
    return { kind: 'failed', outcome: 'timeout', reason: 'nothing moved for two minutes' };
  }

  /** The request has its response, or will get none. Attempts that still run end as `outcome`. */
  private stopWaiting(outcome: AttemptOutcome): void {
    if (this.context.origin === 'client') this.shared.waiting--;
    this.alarm?.cancel();
    for (const attempt of this.running) this.drop(attempt, outcome);
  }

  private drop(attempt: Attempt, outcome: AttemptOutcome): void {
    this.mayHaveRun ||= attempt.sent;
    if (attempt.connectingMs <= CONNECT_PATIENCE_MS) this.record(attempt, outcome);
    else
      this.record(attempt, 'connection_failed', `no connection within ${CONNECT_PATIENCE_MS} ms`);
  }

  /** Every attempt ends here, exactly once. */
  private record(attempt: Attempt, outcome: AttemptOutcome, said = ''): AttemptResult {
    const { clock, counters, redact } = this.shared;
    const { layer, method, origin, attempts } = this.context;
    const { node, sent, startedAt } = attempt;
    attempt.abort();
    this.running = this.running.filter((other) => other !== attempt);
    const reason = said && readable(said, redact);
    const result = { node, method, origin, outcome, reason, sent, ms: clock.now() - startedAt };
    this.results.push(result);
    attempts.push(result);
    counters.attempt(layer, result);
    return result;
  }

  // What attempts and the dispatcher call

  get canStream(): boolean {
    return this.writer !== undefined;
  }

  isRepeat(attempt: Attempt): boolean {
    return this.mayHaveRun || this.running.some((other) => other !== attempt && other.sent);
  }

  /** The nodes whose silence holds this request up. A probe has a timeout of its own. */
  awaitedNodes(): Node[] {
    if (this.context.origin === 'probe') return [];
    return this.running.filter(({ state }) => state === 'reading').map(({ node }) => node);
  }

  tick(): void {
    const { clock } = this.shared;
    for (const attempt of this.running) attempt.tick(TICK_MS);
    const left = this.context.deadline - clock.now();
    if (left > 0 && left < TICK_MS) this.alarm = clock.after(Math.ceil(left), () => this.wake());
    this.wake();
  }

  wake(): void {
    this.resume?.();
  }

  private sleep(): Promise<void> {
    return new Promise((resolve) => (this.resume = resolve));
  }
}

type FailedEnd = Extract<AttemptEnd, { kind: 'failed' }>;
