// Every HTTP request to a node goes through `dispatch`: a client's, a probe, a feed's query or a
// replay. `Dispatch.run` is a request's whole life, as one loop:
//
//   1. If an attempt has ended, act on it. A good response ends the request. A bad one is kept as
//      a fallback, and decides whether another node may be tried.
//   2. If the client is gone or the time is up, stop.
//   3. If no attempt is running, start one on the next healthy node. If none is left, turn to a node
//      that is fit but not healthy yet (a reserve), or give up. If an attempt is running, start a
//      second one beside it when its node is frozen (a rescue) or when it is overdue (a hedge).
//   4. Sleep until an attempt ends, the route changes, or the next tick comes.
//
// `dispatcher.ts` calls `tick` and passes the attempts' results to the pool. `attempt.ts` carries out
// one attempt, and the request's `Policy` (policy.ts) says what a response means.
//
// A request that is not idempotent goes on to another node only if it never reached the first.

import type { Timer } from '../lib/clock.js';
import type { AttemptOutcome } from '../lib/counters.js';
import { readable } from '../lib/log.js';
import { withoutParameters } from '../lib/requests.js';
import type { AttemptResult, Node, Pool } from '../pool/pool.js';
import type { NodeRequest } from '../upstream/upstream.js';
import { Attempt, type AttemptDeps, type AttemptEnd, type AttemptOwner } from './attempt.js';
import { RequestContext, type ContextDeps } from './context.js';
import { deadlineError, failureError, proxyError, type ProxyError } from './errors.js';
import { Hedger, type HedgePlan } from './hedge.js';
import { SecondOpinions, type Complaint } from './opinions.js';
import { isFailure, type BadResponse, type Policy } from './policy.js';
import { redactResponse, type NodeResponse, type Outcome } from './response.js';
import { SilenceWatch } from './silence.js';
import type { ResponseWriter } from './writer.js';

/** All requests share one timer, because a timer for each would cost a tenth of a small call. */
export const TICK_MS = 100;
/** A node can answer probes on their open connection while it takes no new one. */
const CONNECT_PATIENCE_MS = 1500;
/** A piped response is cut off when its node is this silent, or when it has not moved this long. */
const PIPE_SILENCE_MS = 10_000;
const PIPE_STALL_MS = 120_000;
/** A node that seems level may prove to be behind again, when the chain has moved on. */
const MAX_PASSES_OVER = 3;

export interface DispatcherDeps extends ContextDeps {
  readonly pool: Pick<
    Pool,
    'layer' | 'route' | 'probeSoon' | 'connectionLost' | 'record' | 'findReserve'
  >;
  readonly redact: (text: string) => string;
}

/** What the requests of one layer share. */
export interface Shared extends DispatcherDeps, AttemptDeps {
  readonly silence: SilenceWatch;
  readonly hedger: Hedger;
  readonly opinions: SecondOpinions;
  /** Clients' requests that have no response yet. */
  waiting: number;
  /** Once set, every request ends with this error. */
  shutdown: ProxyError | null;
}

/** One request's way through the nodes. */
export class Dispatch implements AttemptOwner {
  /** One for each attempt that has ended. */
  readonly results: AttemptResult[] = [];
  private running: Attempt[] = [];
  private tried: Node[] = [];
  /** The attempts that sent the request on to another node. */
  private readonly failed: AttemptResult[] = [];
  /** The first bad response: the client gets it if no node does better. */
  private fallback: NodeResponse | null = null;
  private fallbackFailure: string | undefined;
  /** What nodes have said against the request. */
  private readonly complaints: Complaint[] = [];
  private readonly hedgePlan: HedgePlan | null;
  /** The attempt that was overdue when a hedge began. */
  private hedged: Attempt | null = null;
  /** When the request ran out of healthy nodes. */
  private ranOutAt: number | null = null;
  /** Some error was one that a sick node would give. */
  private soundsSick = false;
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
    const { strategy, readKind } = policy;
    this.hedgePlan = strategy === 'hedge' && readKind ? shared.hedger.plan(readKind) : null;
  }

  async run(): Promise<Outcome> {
    const { context, shared } = this;
    if (context.origin === 'client') shared.waiting++;
    for (;;) {
      const attempt = this.running.find(({ end }) => end !== null);
      if (attempt?.end && !context.isCancelled) {
        const outcome = this.onAttemptEnd(attempt, attempt.end);
        if (outcome !== null) return outcome;
        continue;
      }

      if (context.isCancelled)
        return this.giveUp(proxyError('cancelled', 'cancelled'), 'cancelled');
      if (shared.shutdown) return this.giveUp(shared.shutdown, 'cancelled');
      if (shared.clock.now() >= context.deadline) {
        return this.giveUp(deadlineError(context.timeoutMs), 'timeout');
      }

      if (this.running.length === 0) {
        if (!this.tryNextNode()) return this.giveUp(this.whyNoAnswer(), 'timeout');
      } else {
        this.coverSlowAttempt();
        if (!this.isWorthWaiting()) return this.giveUp(this.whyNoAnswer(), 'timeout');
      }

      await this.sleep();
    }
  }

  /** Gives the request's outcome, or null if the request goes on. */
  private onAttemptEnd(attempt: Attempt, end: AttemptEnd): Outcome | Promise<Outcome> | null {
    switch (end.kind) {
      case 'answered':
        if (end.isSharedError) return this.confirmError(attempt, end.response, end.failure);
        return this.succeed(attempt, end.response, end.failure);
      case 'large':
        return this.pipe(attempt);
      case 'over_limit':
        // The limit is what the operator must hear of, and not another node's gateway error.
        if (this.fallback !== null && this.fallback.status >= 300) this.fallback = null;
        return this.giveUp(end.error, 'local_error');
      case 'failed':
        this.onFailure(attempt, end);
        return null;
      case 'bad_response':
        if (this.isRequestsFault(end.bad)) {
          return this.confirmError(attempt, end.response, failureOf(end.response, end.bad));
        }
        this.onBadResponse(attempt, end.response, end.bad);
        return null;
    }
  }

  // Starting attempts

  /** False if no node is left to try or to wait for. */
  private tryNextNode(): boolean {
    const { counters } = this.shared;
    const { layer, origin } = this.context;
    if (!this.mayRetry) return false;
    // A node that seems frozen is tried only by a request that has nothing better.
    const routed =
      this.nextNode() ??
      this.nextNode({ allowFrozen: this.fallback === null }) ??
      this.passedOverInVain();
    const node = routed ?? (this.awaitsSwitch() ? 'wait' : this.findReserve());
    if (node === null || node === 'wait') return node === 'wait';

    if (this.tried.length > 0 && origin !== 'probe') counters.retry(layer);
    this.start(node);
    return true;
  }

  /** Health checks lag: the healthy nodes may have just died, and another just come back. */
  private findReserve(): Node | 'wait' | null {
    const { clock, counters, pool } = this.shared;
    const { fallback, failed, policy } = this;
    const isClients = this.context.origin === 'client';
    if (!(isClients || (policy.takesReserve && this.soundsSick))) return null;
    if (policy.strategy === 'only') return null;
    const mayBeNodeFault =
      this.soundsSick || failed.some(({ outcome }) => outcome === 'rate_limited');
    if (fallback !== null && fallback.status < 500 && !mayBeNodeFault) return null;
    if (failed.some(({ outcome }) => outcome === 'missing_data')) return null;

    // A node that refused the connection never saw the request, and may be back.
    const mayTry = (node: Node): boolean => {
      const tries = this.results.filter((result) => result.node === node);
      const isUnused = tries.every(({ outcome, sent }) => outcome === 'connection_failed' && !sent);
      const isRunning = this.running.some((attempt) => attempt.node === node);
      return (
        isUnused &&
        !isRunning &&
        !this.shared.silence.seemsFrozen(node) &&
        policy.skip?.includes(node) !== true &&
        policy.rank?.([node]).length !== 0
      );
    };
    const node = pool.findReserve(mayTry, (this.ranOutAt ??= clock.now()), this.context.startedAt);
    // The proxy's own callers have a back-off, and do not wait here.
    if (node === null || node === 'wait') return isClients ? node : null;
    counters.reserve(this.context.layer);
    this.context.reserve = node.name;
    return node;
  }

  /** A rescue goes out even when failures have used up the retries. A hedge is optional, and then does not. */
  private coverSlowAttempt(): void {
    const { counters, hedger } = this.shared;
    const { running, hedgePlan, policy } = this;
    const [oldest] = running;
    const stuck = running.find((attempt) => this.isStuck(attempt) && !attempt.isCovered);

    if (stuck !== undefined && (policy.idempotent || !stuck.sent)) {
      // With every other node tried or out, even an ejected one is better than a frozen one.
      const node = this.coverFor(stuck) ?? (policy.blocksNode ? null : this.findReserve());
      if (node !== null && node !== 'wait') {
        stuck.isCovered = true;
        if (!policy.idempotent) this.drop(stuck, 'overtaken');
        counters.rescue(this.context.layer);
        this.start(node);
      }
    } else if (hedgePlan && running.length === 1 && oldest?.hasWaited(this.hedgeDelayMs(oldest))) {
      const node = this.mayRetry ? (this.coverFor(oldest) ?? this.caughtUp(oldest)) : undefined;
      if (node !== undefined && hedger.allow(hedgePlan)) {
        oldest.isCovered = true;
        this.hedged = oldest;
        this.start(node);
      }
    }
  }

  private hedgeDelayMs({ node }: Attempt): number {
    if (this.hedgePlan === null) return Infinity;
    const { route } = this.shared.pool;
    const isHealthy = route.state !== 'serving' || route.nodes.includes(node);
    return this.shared.hedger.delayMs(this.hedgePlan, isHealthy);
  }

  /** False if a response is in hand, and every attempt that still runs is stuck on a frozen node. */
  private isWorthWaiting(): boolean {
    if (this.fallback === null || this.awaitsSwitch()) return true;
    return !this.running.every((attempt) => this.isStuck(attempt));
  }

  /** A node that was passed over as behind gets the request after all, once it is active or level. */
  private caughtUp({ node: slow }: Attempt): Node | undefined {
    const { route } = this.shared.pool;
    return this.passedOver().find((node) => {
      const isActive = route.state === 'serving' && node === route.active;
      const isNewlyActive = isActive && this.tried.filter((one) => one === node).length === 1;
      return node !== slow && (isNewlyActive || this.policy.rank?.([node, slow])[0] === node);
    });
  }

  /** It also gets the request when the node that was ahead has failed. */
  private passedOverInVain(): Node | undefined {
    const last = this.failed.at(-1)?.outcome;
    return last === 'node_behind' || last === 'missing_data' ? undefined : this.passedOver()[0];
  }

  /** The healthy nodes that the request has only passed over as behind. */
  private passedOver(): Node[] {
    const { route } = this.shared.pool;
    return (route.state === 'serving' ? route.nodes : []).filter((node) => {
      const tries = this.results.filter((result) => result.node === node);
      const isBehind = tries.length > 0 && tries.every(({ outcome }) => outcome === 'node_behind');
      return isBehind && tries.length <= MAX_PASSES_OVER;
    });
  }

  /** The node for a second attempt beside this one. */
  private coverFor(attempt: Attempt): Node | undefined {
    const { pool, silence } = this.shared;
    const node = this.nextNode();
    if (node === undefined || !this.policy.blocksNode || pool.route.state !== 'serving')
      return node;
    // A request that blocks its node must leave one responsive node free.
    const { nodes } = pool.route;
    const staysFree = (other: Node): boolean =>
      other !== node && !this.tried.includes(other) && !silence.seemsFrozen(other);
    return !nodes.includes(attempt.node) || nodes.some(staysFree) ? node : undefined;
  }

  private nextNode({ allowFrozen } = { allowFrozen: false }): Node | undefined {
    const { pool, silence } = this.shared;
    const { strategy, first, skip } = this.policy;
    const qualifies = (node: Node): boolean =>
      !this.tried.includes(node) &&
      skip?.includes(node) !== true &&
      (allowFrozen || !silence.seemsFrozen(node));
    if (first !== undefined && qualifies(first)) return first;
    if (strategy === 'only' || pool.route.state !== 'serving') return undefined;
    const { nodes } = pool.route;
    return (this.policy.rank?.(nodes) ?? nodes).find(qualifies);
  }

  private start(node: Node, onNewConnection = false): void {
    const { context, policy } = this;
    // A kept-alive connection may be closed already, and then nobody knows whether the request ran.
    const traffic = onNewConnection || !policy.idempotent ? 'fresh' : 'traffic';
    const attempt = new Attempt(this.shared, this, policy, node);
    this.tried.push(node);
    this.running.push(attempt);
    const request = policy.partFor?.(node) ?? this.request;
    attempt.start(request, context.origin === 'probe' ? 'probe' : traffic);
  }

  private isStuck({ state, node, connectingMs }: Attempt): boolean {
    if (state !== 'reading') return false;
    return connectingMs > CONNECT_PATIENCE_MS || this.shared.silence.seemsFrozen(node);
  }

  /** During a switch the route names no node, although some may be left to try. */
  private awaitsSwitch(): boolean {
    return this.shared.pool.route.state === 'waiting' && this.policy.strategy !== 'only';
  }

  // Attempts that went wrong

  /** An error is the node's, until a second node has said the same. */
  private isRequestsFault({ complaint }: BadResponse): boolean {
    return complaint !== undefined && this.shared.opinions.isConfirmed(complaint, this.complaints);
  }

  /** The node answered, but another one should be asked. */
  private onBadResponse(attempt: Attempt, response: NodeResponse, bad: BadResponse): void {
    const { kind, reason, complaint, isMisleading, remainder } = bad;
    if (remainder !== undefined || (this.fallback === null && !isMisleading)) {
      this.fallback = remainder?.partial ?? response;
      this.fallbackFailure = failureOf(response, bad);
    }
    if (complaint !== undefined) this.complaints.push(complaint);
    this.soundsSick ||= (complaint ?? remainder ?? bad)?.mayBeNodeFault === true;
    // A node may break after it has run the request. A rate limit or missing data means it did not.
    this.mayHaveRun ||= kind === 'node_error';
    if (remainder === undefined) this.noteFailure(this.record(attempt, kind, reason));
    else this.continueWithRemainder(attempt, bad, remainder);
  }

  /** Part of a batch is answered. From here on, the request is the calls that are left. */
  private continueWithRemainder(attempt: Attempt, bad: BadResponse, remainder: Remainder): void {
    const { request, policy, isNextPart } = remainder;
    const result = isNextPart
      ? this.record(attempt, 'ok')
      : this.record(attempt, bad.kind, bad.reason);
    // The other attempts ask for the whole batch. Their nodes have not failed, and may be asked again.
    const mayAskAgain = this.running.map(({ node }) => node).concat(isNextPart ? attempt.node : []);
    for (const other of this.running) this.drop(other, 'cancelled');
    this.tried = this.tried.filter((node) => !mayAskAgain.includes(node));
    this.request = request;
    this.policy = policy;
    if (!isNextPart) this.noteFailure(result);
  }

  /** No whole response came. */
  private onFailure(attempt: Attempt, { outcome, reason, stale }: FailedEnd): void {
    const result = this.record(attempt, outcome, reason);
    this.mayHaveRun ||= attempt.sent;
    // Nodes close idle connections, and one may do so just as a request is written to it.
    if (stale && this.policy.idempotent && !attempt.isCovered)
      return this.start(attempt.node, true);
    if (!stale) this.reportLostConnection(result);
    this.noteFailure(result);
  }

  /** Notes a failed attempt, and decides whether the request may go to another node. */
  private noteFailure(result: AttemptResult): void {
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
    log.debug(
      { layer, node: result.node.name },
      `attempt ended: ${withoutParameters(result.reason)}`,
    );
  }

  private reportLostConnection({ node, origin, outcome }: AttemptResult): void {
    if (outcome === 'connection_failed' && origin !== 'probe')
      this.shared.pool.connectionLost(node);
  }

  // Endings

  private succeed(winner: Attempt, response: NodeResponse, failure?: string): Outcome {
    this.stopWaiting(winner, 'cancelled');
    this.record(winner, 'ok');
    return this.deliver(response, failure);
  }

  /** The error is the answer. No attempt ends as `ok`, so no node is blamed. */
  private confirmError(attempt: Attempt, response: NodeResponse, failure?: string): Outcome {
    this.record(attempt, 'request_error');
    this.stopWaiting(null, 'cancelled');
    return this.deliver(response, failure);
  }

  /** The client gets the fallback if there is one, and otherwise the error. */
  private giveUp(error: ProxyError, outcomeForRunning: AttemptOutcome): Outcome {
    this.stopWaiting(null, outcomeForRunning);
    if (this.fallback !== null && error.kind !== 'cancelled')
      return this.deliver(this.fallback, this.fallbackFailure);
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

  private deliver(response: NodeResponse, failure: string | undefined): Outcome {
    const { config, redact } = this.shared;
    const mayLeak = this.context.origin === 'client' && config().secrets.length > 0;
    return {
      ok: true,
      response: mayLeak ? redactResponse(response, redact) : response,
      piped: false,
      failure,
    };
  }

  /** Passes on a response that is too large to hold back. No retry or deadline applies any more. */
  private async pipe(attempt: Attempt): Promise<Outcome> {
    const { context, shared, writer } = this;
    if (writer === undefined) throw new Error('an attempt without a writer holds its response');
    this.stopWaiting(attempt, 'cancelled');
    context.beginStream();
    const response = attempt.pipe(writer, shared.redact);

    // `pipe` has cleared `attempt.end`, which is set again when the body ends or breaks.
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
    const cut = broken?.reason ?? (attempt.end ? undefined : shared.shutdown?.message);
    const failure = cut && `${attempt.node.name}: the response broke off: ${cut}`;
    return { ok: true, response, piped: true, failure };
  }

  private checkPipe({ end, state, node, stalledMs }: Attempt): FailedEnd | null {
    if (end !== null) return end.kind === 'failed' ? end : null;
    if (state === 'reading' && this.shared.silence.silentMs(node) >= PIPE_SILENCE_MS) {
      return { kind: 'failed', outcome: 'timeout', reason: 'the node fell silent' };
    }
    if (stalledMs < PIPE_STALL_MS) return null;
    return { kind: 'failed', outcome: 'timeout', reason: 'nothing moved for two minutes' };
  }

  /** The request has its response, or will get none. Ends every attempt but the `winner`. */
  private stopWaiting(winner: Attempt | null, outcome: AttemptOutcome): void {
    const { hedgePlan, hedged, running, shared } = this;
    if (this.context.origin === 'client') shared.waiting--;
    this.alarm?.cancel();
    if (hedgePlan !== null) {
      const answerMs = winner && shared.clock.now() - winner.startedAt;
      shared.hedger.finish(hedgePlan, answerMs, winner !== null && winner !== hedged);
    }
    // The list is in the order of starting, and only a later attempt can overtake.
    const winnerAt = winner === null ? -1 : running.indexOf(winner);
    for (const [at, attempt] of running.entries()) {
      if (at !== winnerAt) this.drop(attempt, at < winnerAt ? 'overtaken' : outcome);
    }
  }

  /** Ends an attempt that the request no longer waits for. */
  private drop(attempt: Attempt, outcome: AttemptOutcome): void {
    const { clock, hedger } = this.shared;
    const { hedgePlan: plan } = this;
    this.mayHaveRun ||= attempt.sent;
    if (attempt.connectingMs > CONNECT_PATIENCE_MS) {
      this.record(attempt, 'connection_failed', `no connection within ${CONNECT_PATIENCE_MS} ms`);
      return;
    }
    const overdue =
      plan !== null && attempt.hasWaited(plan.overdueMs) && !hedger.isSlowEverywhere(plan);
    const waited = `no answer after ${Math.round(clock.now() - attempt.startedAt)} ms`;
    this.record(attempt, outcome, overdue || outcome === 'overtaken' ? waited : '', overdue);
  }

  /** Every attempt ends here, exactly once. */
  private record(
    attempt: Attempt,
    outcome: AttemptOutcome,
    said = '',
    overdue = false,
  ): AttemptResult {
    const { clock, counters, redact } = this.shared;
    const { layer, method, origin, attempts } = this.context;
    const { node, sent, startedAt } = attempt;
    attempt.abort();
    this.running = this.running.filter((other) => other !== attempt);
    const reason = said && readable(said, redact);
    const result = {
      node,
      method,
      origin,
      outcome,
      reason,
      sent,
      overdue,
      ms: clock.now() - startedAt,
      queueMs: attempt.queueMs,
    };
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

  /** A deadline or a hedge that is due before the next tick gets an alarm. */
  tick(): void {
    const { clock } = this.shared;
    const [oldest] = this.running;
    for (const attempt of this.running) attempt.tick(TICK_MS);
    const now = clock.now();
    // A timer may fire a millisecond early.
    const hedgeAt = oldest ? oldest.startedAt + this.hedgeDelayMs(oldest) + 1 : Infinity;
    const left = Math.min(this.context.deadline, hedgeAt > now ? hedgeAt : Infinity) - now;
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

function failureOf({ node, status }: NodeResponse, bad: BadResponse): string | undefined {
  return isFailure(bad, status)
    ? `${node.name}: ${bad.reason || 'left a part unanswered'}`
    : undefined;
}

type FailedEnd = Extract<AttemptEnd, { kind: 'failed' }>;

type Remainder = NonNullable<BadResponse['remainder']>;
