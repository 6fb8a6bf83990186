// Keeps the last hour of what clients experienced in one layer, in all and for each client, and the
// last minutes of each node's real traffic. From these it decides whether clients' requests are
// failing. Counts lie in fixed rings of 5 s steps, so a request costs a few additions and no timer.
import type { Clock } from '../lib/clock.js';
import type { CountedAttempt } from '../lib/counters.js';
import { clientOf, explain, isLetDown, type FinishedRequest } from '../lib/requests.js';

const STEP_MS = 5000;
const MINUTE_MS = 60_000;
const HOUR_MS = 3_600_000;
const NODE_WINDOW_MS = 300_000;

/** Requests are failing when, in the last minute, at least this many and this share have. */
const MIN_FAILED = 3;
const MIN_SHARE = 0.01;
/** A problem that returns after this long is a new one. */
const QUIET_MS = 300_000;

/** Bounds the unnamed clients. Named ones always get a place. */
const MAX_CLIENTS = 100;
const MAX_LISTED = 20;
const LATENCY_SAMPLES = 256;

/** Counts of a few kinds over a sliding window. */
class Ring<Kind extends string> {
  private readonly steps: number;
  private readonly counts: Uint32Array;
  private step = 0;

  constructor(
    private readonly kinds: readonly Kind[],
    windowMs: number,
  ) {
    this.steps = windowMs / STEP_MS;
    this.counts = new Uint32Array(this.steps * kinds.length);
  }

  add(kind: Kind, now: number): void {
    this.advance(now);
    const at = this.offsetOf(this.step) + this.kinds.indexOf(kind);
    this.counts[at] = (this.counts[at] ?? 0) + 1;
  }

  /** The count of each step in the last `ms`, oldest first. */
  series(kind: Kind, now: number, ms: number): number[] {
    this.advance(now);
    const column = this.kinds.indexOf(kind);
    const series: number[] = [];
    for (let back = ms / STEP_MS - 1; back >= 0; back--) {
      series.push(this.counts[this.offsetOf(this.step - back) + column] ?? 0);
    }
    return series;
  }

  sum(kind: Kind, now: number, ms: number): number {
    return this.series(kind, now, ms).reduce((sum, count) => sum + count, 0);
  }

  private offsetOf(step: number): number {
    return ((step + this.steps) % this.steps) * this.kinds.length;
  }

  private advance(now: number): void {
    const step = Math.floor(now / STEP_MS);
    if (step <= this.step) return;
    for (let next = Math.max(this.step, step - this.steps) + 1; next <= step; next++) {
      const offset = this.offsetOf(next);
      this.counts.fill(0, offset, offset + this.kinds.length);
    }
    this.step = step;
  }
}

const TALLIED = ['total', 'failed', 'slow', 'rescued', 'refused'] as const;
type Tally = Readonly<Record<(typeof TALLIED)[number], number>>;

function tallyOf<T>(read: (kind: keyof Tally) => T): Record<keyof Tally, T> {
  return Object.fromEntries(TALLIED.map((kind) => [kind, read(kind)])) as Record<keyof Tally, T>;
}

/** The worst comes first. */
const PROBLEMS = ['failed', 'slow', 'refused'] as const;
type ProblemKind = (typeof PROBLEMS)[number];

/** A run of one kind of problem, with a recent example. */
interface Problem {
  readonly kind: ProblemKind;
  readonly since: number;
  lastAt: number;
  exampleAt: number;
  method: string;
  reason: string;
}

/** The requests of one client, or of all. */
class Experience {
  readonly counts = new Ring(TALLIED, HOUR_MS);
  readonly problems: Partial<Record<ProblemKind, Problem>> = {};
  hurtAt = -Infinity;

  constructor(readonly isNamed: boolean) {}

  add({ result, endedAt: now }: FinishedRequest): Problem | null {
    this.counts.add('total', now);
    if (result === 'ok' || result === 'abandoned') return null;
    this.counts.add(result, now);
    if (result === 'rescued') return null;
    // Anyone who finds the port can be refused. Only a named client is listed for that.
    if (result === 'refused' && !this.isNamed) return null;
    let problem = this.problems[result];
    if (problem === undefined || now - problem.lastAt > QUIET_MS) {
      const example = { exampleAt: -Infinity, method: '', reason: '' };
      problem = this.problems[result] = { kind: result, since: now, lastAt: now, ...example };
    }
    this.hurtAt = problem.lastAt = now;
    return problem;
  }

  tally(now: number, ms: number): Tally {
    return tallyOf((kind) => this.counts.sum(kind, now, ms));
  }

  /** Null unless its requests are failing. */
  failingSince(now: number): number | null {
    const { counts, problems } = this;
    if (problems.failed === undefined || now - problems.failed.lastAt > MINUTE_MS) return null;
    const least = Math.max(MIN_FAILED, counts.sum('total', now, MINUTE_MS) * MIN_SHARE);
    return counts.sum('failed', now, MINUTE_MS) >= least ? problems.failed.since : null;
  }

  /** The worst problem that still goes on, or else the worst of the last hour. */
  mainProblem(now: number): Problem | undefined {
    const within = (ms: number): Problem | undefined =>
      PROBLEMS.map((kind) => this.problems[kind]).find((one) => one && now - one.lastAt < ms);
    return within(QUIET_MS) ?? within(HOUR_MS - STEP_MS);
  }
}

/** Times are ISO 8601 in UTC. */
export interface ClientStatus {
  readonly client: string;
  readonly is_failing: boolean;
  readonly last_minute: Tally;
  readonly last_hour: Tally;
  readonly problem: ProblemKind;
  readonly since: string;
  readonly last_at: string;
  readonly method: string;
  readonly reason: string;
}

export interface RequestsStatus {
  readonly is_failing: boolean;
  readonly failing_since: string | null;
  /** The last request that failed or was slow, if that was in the last hour. */
  readonly last_hurt_at: string | null;
  readonly last_minute: Tally;
  readonly last_hour: Tally;
  /** Those with a problem in the last hour, the worst first. */
  readonly clients: readonly ClientStatus[];
}

/** Clients' attempts on a node in the last five minutes. */
export interface NodeTrafficStatus {
  readonly requests: number;
  readonly error_rate: number | null;
  readonly median_ms: number | null;
  readonly p95_ms: number | null;
}

export class NodeTraffic {
  private readonly counts = new Ring(['answered', 'failed'], NODE_WINDOW_MS);
  private readonly latencies = new Float32Array(LATENCY_SAMPLES);
  private answers = 0;

  /** An attempt that was cancelled early, or never left the proxy, says nothing about the node. */
  add(attempt: CountedAttempt, now: number): void {
    const { outcome, ms, queueMs } = attempt;
    if (outcome === 'ok' || outcome === 'missing_data' || outcome === 'request_error') {
      this.counts.add('answered', now);
      this.latencies[this.answers++ % LATENCY_SAMPLES] = ms - queueMs;
    } else if (isLetDown(attempt)) {
      this.counts.add('failed', now);
    }
  }

  describe(now: number): NodeTrafficStatus {
    const answered = this.counts.sum('answered', now, NODE_WINDOW_MS);
    const failed = this.counts.sum('failed', now, NODE_WINDOW_MS);
    const sorted = Float32Array.from(
      { length: Math.min(answered, LATENCY_SAMPLES) },
      (_, back) => this.latencies[(this.answers - 1 - back) % LATENCY_SAMPLES] ?? 0,
    ).sort();
    const percentile = (share: number): number | null => {
      const ms = sorted[Math.floor(sorted.length * share)];
      return ms === undefined ? null : Math.round(ms * 10) / 10;
    };
    const requests = answered + failed;
    return {
      requests,
      error_rate: requests === 0 ? null : failed / requests,
      median_ms: percentile(0.5),
      p95_ms: percentile(0.95),
    };
  }
}

/** The last hour of all clients together, for the next process. Times are wall times. */
export interface SavedTraffic {
  readonly at: number;
  readonly hurtAt: number | null;
  /** The count of each step, oldest first. */
  readonly steps: Record<keyof Tally, readonly number[]>;
}

export class LayerTraffic {
  private readonly all = new Experience(false);
  private readonly clients = new Map<string, Experience>();
  private earlier: SavedTraffic | null = null;

  constructor(
    private readonly clock: Clock,
    private readonly redact: (text: string) => string,
  ) {}

  /** `method` is the request's label in the metrics, since the status shows no client's own text. */
  add(request: FinishedRequest, method: string): void {
    const { endedAt: now } = request;
    this.all.add(request);
    const problem = (this.clients.get(clientOf(request)) ?? this.admit(request))?.add(request);
    // Wording one example a second is enough, however many requests fail.
    if (!problem || now - problem.exampleAt < 1000) return;
    problem.exampleAt = now;
    problem.method = method;
    problem.reason = explain(request, this.redact);
  }

  /** Why the layer is degraded for its clients; null if it is not. */
  whyFailing(): string | null {
    const now = this.clock.now();
    if (this.failingSince(now) === null) return null;
    const { failed, total } = this.all.tally(now, MINUTE_MS);
    return `${failed} of ${total} clients' requests failed in the last minute`;
  }

  describe(): RequestsStatus {
    const now = this.clock.now();
    const offset = this.clock.wall() - now;
    const time = (at: number): string => new Date(Math.round(at + offset)).toISOString();
    const clients = [...this.clients].flatMap(([client, experience]): ClientStatus[] => {
      const problem = experience.mainProblem(now);
      if (problem === undefined) return [];
      const { kind, since, lastAt, method, reason } = problem;
      return [
        {
          client,
          is_failing: experience.failingSince(now) !== null,
          last_minute: experience.tally(now, MINUTE_MS),
          last_hour: experience.tally(now, HOUR_MS),
          problem: kind,
          since: time(since),
          last_at: time(lastAt),
          method,
          reason,
        },
      ];
    });
    clients.sort(
      (a, b) =>
        Number(b.is_failing) - Number(a.is_failing) ||
        b.last_hour.failed - a.last_hour.failed ||
        b.last_hour.slow - a.last_hour.slow,
    );
    const since = this.failingSince(now);
    const hurtAt = this.hurtAt(offset);
    return {
      is_failing: since !== null,
      failing_since: since === null ? null : time(since),
      last_hurt_at: now - hurtAt < HOUR_MS - STEP_MS ? time(hurtAt) : null,
      last_minute: this.all.tally(now, MINUTE_MS),
      last_hour: tallyOf((kind) => this.hourOf(kind).reduce((sum, count) => sum + count)),
      clients: clients.slice(0, MAX_LISTED),
    };
  }

  /** For the page's chart. The steps are those of the nodes' lags. */
  history(): Record<'failed' | 'slow' | 'rescued', number[]> {
    return {
      failed: this.hourOf('failed'),
      slow: this.hourOf('slow'),
      rescued: this.hourOf('rescued'),
    };
  }

  /** An earlier process's requests count in the last hour's figures, and make nothing `failing`. */
  inherit(earlier: SavedTraffic | null): void {
    this.earlier = earlier;
  }

  save(): SavedTraffic {
    const at = this.clock.wall();
    const offset = at - this.clock.now();
    const hurtAt = Math.round(this.hurtAt(offset) + offset);
    return {
      at,
      hurtAt: hurtAt > at - HOUR_MS ? hurtAt : null,
      steps: tallyOf((kind) => this.hourOf(kind)),
    };
  }

  /** `offset` is the wall time less the monotonic time. */
  private hurtAt(offset: number): number {
    return Math.max(this.all.hurtAt, (this.earlier?.hurtAt ?? -Infinity) - offset);
  }

  private hourOf(kind: keyof Tally): number[] {
    const { clock, earlier } = this;
    const own = this.all.counts.series(kind, clock.now(), HOUR_MS);
    if (earlier === null) return own;
    const stepsSince = Math.max(0, Math.round((clock.wall() - earlier.at) / STEP_MS));
    return own.map((count, step) => count + (earlier.steps[kind][step + stepsSince] ?? 0));
  }

  /** Each client is judged alone too, so that a busy one cannot hide a quiet one's failures. */
  private failingSince(now: number): number | null {
    const starts = [this.all, ...this.clients.values()].flatMap(
      (one) => one.failingSince(now) ?? [],
    );
    return starts.length === 0 ? null : Math.min(...starts);
  }

  /** When the table is full, a client that is hurt takes the place of the one hurt longest ago. */
  private admit(request: FinishedRequest): Experience | undefined {
    const { client, result, endedAt } = request;
    const isNamed = typeof client?.name === 'string';
    if (this.clients.size >= MAX_CLIENTS) {
      if (!isNamed && result !== 'failed' && result !== 'slow') return undefined;
      let [leaver, oldest] = ['', endedAt - MINUTE_MS];
      for (const [name, { hurtAt, isNamed: stays }] of this.clients) {
        if (!stays && hurtAt < oldest) [leaver, oldest] = [name, hurtAt];
      }
      if (!this.clients.delete(leaver) && !isNamed) return undefined;
    }
    const experience = new Experience(isNamed);
    this.clients.set(clientOf(request), experience);
    return experience;
  }
}
