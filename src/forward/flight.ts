import type { Timer } from '../lib/clock.js';
import type { LinkedList, ListNode } from '../lib/linked-list.js';
import { activeNode, type Node } from '../pool/pool.js';
import { Attempt, type AttemptOwner, type HeldBytes } from '../proxy/attempt.js';
import type { LayerDeps } from '../proxy/deps.js';
import { deadlineError, forwardError } from '../proxy/errors.js';
import type {
  Answer,
  AnswerHead,
  Flow,
  ForwardError,
  Job,
  Sink,
  Verdict,
} from '../proxy/policy.js';
import { scrub, scrubHead } from '../proxy/response.js';
import type { SilenceWatch } from '../proxy/silence.js';
import type { ConnectionKind, Failure } from '../upstream/upstream.js';
import { askJudge } from './ask-judge.js';
import { isFailureStatus, mayHaveRun, mayRetry } from './retry-rules.js';
import { Setbacks, type Setback } from './setbacks.js';

/** A committed response is given up when its node is this silent, or it moves this long for none. */
const FLOW_SILENCE_MS = 10_000;
const FLOW_STALL_MS = 120_000;
/** A node can answer probes on their open connection while it takes no new one. */
const CONNECT_PATIENCE_MS = 1500;

export type LoopParts = Omit<LayerDeps, 'forwarder' | 'backlog' | 'store'>;

export interface FlightParts extends LoopParts {
  readonly silence: SilenceWatch;
  readonly held: HeldBytes;
  /** Jobs with no answer yet, and jobs whose answer is being streamed. A flight moves itself. */
  readonly waiting: LinkedList<Flight>;
  readonly flowing: LinkedList<Flight>;
}

/** One job's way through the nodes. */
export class Flight implements AttemptOwner {
  /** More than one only during a rescue. */
  attempts: Attempt[] = [];
  private state: 'waiting' | 'flowing' | 'done' = 'waiting';
  private spot: ListNode<Flight>;
  private readonly tried: Node[] = [];
  private setbacks: Setbacks | null = null;
  /** Nodes that it was rescued from because no connection came about. */
  private unreached: Set<Node> | null = null;
  private mayGoOn = true;
  private mayHaveRun = false;
  private readonly startedAt: number;
  private deadline: Timer | null = null;

  constructor(
    private readonly parts: FlightParts,
    private job: Job,
    private readonly sink: Sink,
  ) {
    this.startedAt = parts.clock.now();
    this.spot = parts.waiting.append(this);
  }

  /** With no attempt under way: starts the next, waits for the route, or gives up. */
  advance(): void {
    if (this.state !== 'waiting' || this.attempts.length > 0) return;
    const { route, layer } = this.parts.pool;
    if (this.mayGoOn) {
      // A suspect node is tried only by a request that has nothing better.
      const node = this.nextNode(false) ?? this.nextNode(!this.setbacks?.fallback);
      if (node !== undefined) {
        if (this.tried.length > 0) this.parts.counters.retry(layer);
        return this.tryOn(node);
      }
      if (route.state === 'waiting') return;
    }
    const why = route.state === 'down' ? route.reason : 'no other node is healthy';
    this.giveUp(this.setbacks?.error(this.job.repeatable) ?? forwardError('no_node', why));
  }

  /** Deadline and rescue, looked at for all flights together so that none needs a timer. */
  tick(now: number, tickMs: number): void {
    const { config, clock, pool, silence } = this.parts;
    if (this.state === 'done') return;
    if (this.state === 'flowing') return this.checkFlow(tickMs);
    const { proxyTimeoutMs } = config().global;
    const left = this.startedAt + proxyTimeoutMs - now;
    if (left <= tickMs) {
      this.deadline ??= clock.after(Math.max(left, 0), () =>
        this.giveUp(deadlineError(proxyTimeoutMs)),
      );
    }
    for (const attempt of this.attempts) {
      attempt.connectingMs = attempt.connecting ? attempt.connectingMs + tickMs : 0;
    }
    const isStuck = ({ state, node, connectingMs }: Attempt): boolean =>
      state === 'reading' && (connectingMs > CONNECT_PATIENCE_MS || silence.isSuspect(node));
    const unrescued = this.attempts.find((attempt) => isStuck(attempt) && !attempt.rescued);
    if (unrescued !== undefined) this.rescue(unrescued);
    // During a switch the route names no node, although some may be left to try.
    const fallback = pool.route.state === 'waiting' ? null : this.setbacks?.fallback;
    if (fallback && this.attempts.length > 0 && this.attempts.every(isStuck))
      this.deliver(fallback);
  }

  cancel(): void {
    if (this.state !== 'done') this.finish();
  }

  commit(attempt: Attempt, head: AnswerHead, bytes: number): Flow | null {
    if (!this.sink.stream || this.job.whole === true || isFailureStatus(head.status)) return null;
    if (this.mayHoldBack(bytes)) return null;
    this.state = 'flowing';
    this.deadline?.cancel();
    this.parts.waiting.remove(this.spot);
    this.spot = this.parts.flowing.append(this);
    for (const other of this.attempts) if (other !== attempt) other.abort();
    this.attempts = [attempt];
    this.credit(attempt.node);
    return this.sink.stream(scrubHead(head, this.parts.redact), () => attempt.resume());
  }

  grew(_attempt: Attempt, bytes: number): void {
    const { maxReplySize, maxTotalQueueSize } = this.parts.config().limits;
    if (bytes > maxReplySize) {
      const message = `the reply is over ${maxReplySize} bytes (limits.max_reply_size)`;
      this.giveUp(forwardError('too_large', message));
    } else if (this.parts.held.total > maxTotalQueueSize) {
      const message = 'too many large replies at once (limits.max_total_queue_size)';
      this.giveUp(forwardError('overloaded', message));
    }
  }

  answered(attempt: Attempt, answer: Answer): void {
    this.count(attempt);
    const repeated = this.mayHaveRun || this.attempts.some((one) => one !== attempt && one.sent);
    const facts = { repeated, startedAt: attempt.startedAt };
    const verdict = askJudge(this.job, answer, facts, this.parts.log);
    if (verdict instanceof Promise) void verdict.then((late) => this.follow(attempt, answer, late));
    else this.follow(attempt, answer, verdict);
  }

  failed(attempt: Attempt, { fault, reason, sent, stale }: Failure): void {
    const { node } = attempt;
    this.count(attempt);
    if (fault === 'node') this.parts.pool.connectionLost(node);
    if (stale && this.job.repeatable && !attempt.rescued) {
      this.mayHaveRun = true;
      this.remove(attempt);
      return this.start(node, 'fresh');
    }
    const kind = fault === 'node' ? 'failed' : 'own';
    this.setBack(attempt, { node, kind, reason, sent, mayHaveRun: sent }, null);
  }

  flowed(attempt: Attempt, failure: Failure | null): void {
    if (failure === null) {
      this.count(attempt);
      return this.cancel();
    }
    if (failure.fault === 'node') this.parts.pool.connectionLost(attempt.node);
    this.cut(attempt, failure.reason);
  }

  /** Half of the room is left to the replies that cannot be streamed. */
  private mayHoldBack(bytes: number): boolean {
    const { maxReplySize, maxTotalQueueSize } = this.parts.config().limits;
    const most = Math.min(this.job.holdBackBytes ?? -1, maxReplySize);
    return bytes <= most && this.parts.held.total + bytes <= maxTotalQueueSize / 2;
  }

  private nextNode(evenSuspect: boolean): Node | undefined {
    const { pool, silence } = this.parts;
    const { first, skip } = this.job;
    const fits = (node: Node): boolean =>
      !this.tried.includes(node) &&
      skip?.includes(node) !== true &&
      (evenSuspect || !silence.isSuspect(node));
    if (first !== undefined && fits(first)) return first;
    return pool.route.state === 'serving' ? pool.route.nodes.find(fits) : undefined;
  }

  private tryOn(node: Node): void {
    this.tried.push(node);
    // A kept-alive connection may be closed already, and then nobody knows if the request ran.
    this.start(node, this.job.repeatable ? 'traffic' : 'fresh');
  }

  private start(node: Node, lane: ConnectionKind): void {
    const { pool, held, clock } = this.parts;
    const { job } = this;
    const attempt = new Attempt(this, held, node, clock.now());
    this.attempts.push(attempt);
    const admitted = job.admit?.(node, activeNode(pool) === node);
    if (!admitted) return attempt.send(job.request, lane);
    void admitted.then((reason) => {
      if (attempt.state === 'ended') return;
      if (reason === null) return attempt.send(job.request, lane);
      this.setBack(
        attempt,
        { node, kind: 'declined', reason, sent: false, mayHaveRun: false },
        null,
      );
    });
  }

  private rescue(attempt: Attempt): void {
    const next = this.nextNode(false);
    if (next === undefined || (attempt.sent && !this.job.repeatable)) return;
    attempt.rescued = true;
    if (attempt.connectingMs > CONNECT_PATIENCE_MS)
      (this.unreached ??= new Set()).add(attempt.node);
    if (!this.job.repeatable) this.remove(attempt);
    this.parts.counters.rescue(this.parts.pool.layer);
    this.tryOn(next);
  }

  private follow(attempt: Attempt, answer: Answer, verdict: Verdict): void {
    if (!this.attempts.includes(attempt)) return;
    const { node, status } = answer;
    if (verdict.kind === 'replace' || (verdict.kind === 'deliver' && !isFailureStatus(status))) {
      this.credit(node);
      return this.deliver(verdict.kind === 'replace' ? verdict.answer : answer);
    }
    const reason = verdict.kind === 'deliver' ? `HTTP ${status}` : verdict.reason;
    const kind = verdict.kind === 'lacks' ? 'lacks' : 'failed';
    if (verdict.kind !== 'deliver' && verdict.rest !== undefined) {
      // The other attempts ask for the whole, of which a part is answered now.
      for (const other of this.attempts) if (other !== attempt) this.remove(other);
      this.job = verdict.rest.job;
      (this.setbacks ??= new Setbacks()).fallback = verdict.rest.sofar;
    }
    this.setBack(
      attempt,
      { node, kind, reason, sent: true, mayHaveRun: mayHaveRun(status) },
      answer,
    );
  }

  private setBack(attempt: Attempt, setback: Setback, answer: Answer | null): void {
    const { config, log, pool } = this.parts;
    const setbacks = (this.setbacks ??= new Setbacks());
    setbacks.all.push(setback);
    setbacks.fallback ??= answer;
    this.attempts = this.attempts.filter((one) => one !== attempt);
    this.mayHaveRun ||= setback.mayHaveRun;
    this.mayGoOn = mayRetry({
      repeatable: this.job.repeatable,
      sent: setback.sent,
      failures: setbacks.failures,
      maxRetries: config().global.maxRetries,
    });
    log.debug({ layer: pool.layer, node: setback.node.name }, `attempt ended: ${setback.reason}`);
    // What is left waits on a frozen node, and needs a rescue again.
    if (this.mayGoOn) for (const other of this.attempts) other.rescued = false;
    this.advance();
  }

  private remove(attempt: Attempt): void {
    this.mayHaveRun ||= attempt.sent;
    attempt.abort();
    this.attempts = this.attempts.filter((one) => one !== attempt);
  }

  /** Only an answer from another node shows that a failure was the node's and not the request's. */
  private credit(winner: Node): void {
    const { pool, redact } = this.parts;
    if (this.job.own === true) return;
    pool.answered(winner);
    this.unreached?.forEach((node) => {
      if (node !== winner) pool.passedOver(node, `no connection within ${CONNECT_PATIENCE_MS} ms`);
    });
    if (this.setbacks === null) return;
    for (const { node, kind, reason } of this.setbacks.all) {
      if (kind === 'failed') pool.passedOver(node, redact(reason));
    }
  }

  private count({ node, startedAt }: Attempt): void {
    const { counters, pool, clock } = this.parts;
    if (this.job.own !== true)
      counters.attempt(pool.layer, {
        node,
        origin: 'client',
        outcome: 'ok',
        ms: clock.now() - startedAt,
      });
  }

  private checkFlow(tickMs: number): void {
    for (const attempt of this.attempts) {
      attempt.stalledMs += tickMs;
      const silentMs = attempt.state === 'reading' ? this.parts.silence.silentMs(attempt.node) : 0;
      if (silentMs >= FLOW_SILENCE_MS) this.cut(attempt, 'the node fell silent');
      else if (attempt.stalledMs >= FLOW_STALL_MS)
        this.cut(attempt, 'nothing moved for two minutes');
    }
  }

  private cut(attempt: Attempt, reason: string): void {
    const { counters, log, pool } = this.parts;
    this.count(attempt);
    counters.brokenStream(pool.layer, 'response_cut');
    log.warn({ layer: pool.layer, node: attempt.node.name }, `a response broke off: ${reason}`);
    this.finish();
  }

  private deliver(answer: Answer): void {
    const { config, redact } = this.parts;
    this.finish();
    this.sink.answer(config().secrets.length > 0 ? scrub(answer, redact) : answer);
  }

  private giveUp(error: ForwardError): void {
    const { counters, pool, redact } = this.parts;
    if (this.setbacks?.fallback) return this.deliver(this.setbacks.fallback);
    this.finish();
    if (this.job.own !== true) counters.error(pool.layer, error.kind);
    this.sink.fail({ ...error, message: redact(error.message) });
  }

  private finish(): void {
    (this.state === 'flowing' ? this.parts.flowing : this.parts.waiting).remove(this.spot);
    this.state = 'done';
    this.deadline?.cancel();
    for (const attempt of this.attempts.splice(0)) attempt.abort();
  }
}
