// Decides when a read is overdue, and whether it may go to a second node as well (a hedge).
//
// A read is overdue after three times the recent 95th percentile of its kind. A slow answer enters
// that history only if a second node was no faster, so a sick node cannot teach that slow is normal.
// Where some reads of a kind are slow on any node, that takes seconds. So a read is hedged sooner if
// its node has turned unhealthy, or has left a whole run of such reads unanswered (a stall).
// A hedge that does not win is waste, and waste has a budget.

import type { Layer } from '../config/config.js';
import type { ContextDeps } from './context.js';

/** What a policy tells about a read. */
export interface ReadKind {
  /** Reads with one key are expected to take about as long as each other. */
  readonly key: string;
  /** Quick on any sound node, so it is overdue after a second even with no history. */
  readonly isCheap: boolean;
  /** For a read with a deadline: it is overdue after this long, and its hedge needs no budget. */
  readonly overdueMs?: number;
}

const CHEAP_DELAY_MS = 1000;
const PERCENTILE_FACTOR = 3;
const WINDOW = 128;
const MIN_SAMPLES = 8;
/** A faster read can hardly change when the next is overdue. */
const RELEVANT_MS = 30;
/** A client chooses the method, and so the key. */
const MAX_KINDS = 512;

/** With the burst, waste stays under 2% of the reads. */
const WASTE_SHARE = 0.015;
const WASTE_BURST = 5;
/** After this many hedges in a row have won, the node is sick and they need no budget. */
const WINNING_STREAK = 3;
/** For this long after a hedge did not help, a kind counts as slow on every node. */
const SLOW_EVERYWHERE_MS = 30_000;
/** This many reads of a kind in a row that are all unanswered make a stall. */
const STALL_READS = 6;
/** A stall may be a client's run of slow reads. A hedge that tests it and does not win is the last for this long. */
const STALL_TEST_MS = 10_000;

/** The recent latencies of one kind of read. */
class History {
  p95: number | null = null;
  median = 0;
  slowEverywhereAt = -Infinity;
  /** Reads since the history was last compared with another node. */
  sinceComparison = 0;
  /** Comparisons in a row that the other node won by far. */
  lostComparisons = 0;
  /** Reads are numbered as they begin. */
  lastBegun = 0;
  /** The highest number among the reads that ended without a winning hedge. */
  lastServed = 0;
  stallTestedAt = -Infinity;
  hedgeWonAt = -Infinity;
  private samples: number[] = [];
  private count = 0;

  add(ms: number): void {
    this.samples[this.count++ % WINDOW] = ms;
    // Sorting at every call would show in the cost of a small one.
    const isOutlier = ms > RELEVANT_MS && ms > (this.p95 ?? 0);
    const isDue = this.count < WINDOW || this.count % WINDOW === 0 || isOutlier;
    if (this.count < MIN_SAMPLES || !isDue) return;
    const sorted = Float64Array.from(this.samples).sort();
    this.p95 = sorted[Math.floor(sorted.length * 0.95)] ?? null;
    this.median = sorted[sorted.length >> 1] ?? 0;
  }

  restartAt(ms: number): void {
    this.samples = [];
    this.count = this.lostComparisons = 0;
    for (let i = 0; i < MIN_SAMPLES; i++) this.add(ms);
  }
}

/** One read's standing with the hedger. */
export interface HedgePlan {
  readonly history: History;
  readonly serial: number;
  readonly overdueMs: number;
  /** Shorter than `overdueMs` for the rare read that compares a slow history with another node. */
  readonly hedgeAfterMs: number;
  readonly hasDeadline?: boolean;
  isHedged: boolean;
}

export class Hedger {
  private readonly histories = new Map<string, History>();
  private budget = WASTE_BURST;
  private streak = 0;

  constructor(
    private readonly deps: ContextDeps,
    private readonly layer: Layer,
  ) {}

  /** Call once for each read, when it begins. */
  plan({ key, isCheap, overdueMs: fixedMs }: ReadKind): HedgePlan {
    const { hedgeMinMs, proxyTimeoutMs } = this.deps.config().global;
    const history = this.historyOf(key);
    const serial = ++history.lastBegun;
    if (fixedMs !== undefined) {
      const ms = Math.max(hedgeMinMs, fixedMs);
      return {
        history,
        serial,
        overdueMs: ms,
        hedgeAfterMs: ms,
        hasDeadline: true,
        isHedged: false,
      };
    }
    this.budget = Math.min(this.budget + WASTE_SHARE, WASTE_BURST);

    const usualMs = history.p95 === null ? null : history.p95 * PERCENTILE_FACTOR;
    const expectedMs = usualMs ?? (isCheap ? CHEAP_DELAY_MS : Infinity);
    const overdueMs = Math.max(hedgeMinMs, Math.min(expectedMs, proxyTimeoutMs / 2));
    // A node that was slow from the start, or became so by degrees, is never overdue by its own history.
    const compares = history.median > hedgeMinMs && ++history.sinceComparison >= WINDOW;
    if (compares) history.sinceComparison = 0;
    const hedgeAfterMs = compares ? hedgeMinMs : overdueMs;
    return { history, serial, overdueMs, hedgeAfterMs, isHedged: false };
  }

  /** How long the read's attempt must have waited for a hedge, as things stand now. */
  delayMs(plan: HedgePlan, isNodeHealthy: boolean): number {
    const { history, hedgeAfterMs, hasDeadline } = plan;
    if (hasDeadline || history.p95 === null) return hedgeAfterMs;
    if (isNodeHealthy && !this.mayTestStall(plan)) return hedgeAfterMs;
    const { hedgeMinMs } = this.deps.config().global;
    return Math.min(hedgeAfterMs, Math.max(hedgeMinMs, history.median * PERCENTILE_FACTOR));
  }

  /** Whether the read may be hedged now. If so, the hedge counts as waste until it has won. */
  allow(plan: HedgePlan): boolean {
    if (!this.deps.config().global.hedge) return false;
    if (plan.isHedged || plan.hasDeadline) return (plan.isHedged = true);
    if (this.budget < 1 && this.streak < WINNING_STREAK) return false;
    this.budget--;
    if (this.mayTestStall(plan)) plan.history.stallTestedAt = this.deps.clock.now();
    return (plan.isHedged = true);
  }

  /** Hedges have lately been no faster, so slowness says nothing about one node. */
  isSlowEverywhere({ history }: HedgePlan): boolean {
    if (this.budget < 1) return true;
    return this.deps.clock.now() - history.slowEverywhereAt < SLOW_EVERYWHERE_MS;
  }

  /** Call once for each read, when it ends. `answerMs` is the time that the answering node took. */
  finish(plan: HedgePlan, answerMs: number | null, hedgeWon: boolean): void {
    const { history, isHedged, overdueMs, hedgeAfterMs } = plan;
    if (answerMs !== null && (answerMs <= overdueMs || isHedged)) history.add(answerMs);
    if (!isHedged || !hedgeWon) history.lastServed = Math.max(history.lastServed, plan.serial);
    else history.hedgeWonAt = this.deps.clock.now();
    if (!isHedged) return;

    this.deps.counters.hedge(this.layer, hedgeWon ? 'won' : 'wasted');
    if (plan.hasDeadline) return;
    this.streak = hedgeWon ? this.streak + 1 : 0;
    if (hedgeWon) this.budget++;
    else history.slowEverywhereAt = this.deps.clock.now();

    if (hedgeAfterMs === overdueMs) return;
    if (hedgeWon && answerMs !== null && answerMs * PERCENTILE_FACTOR < history.median) {
      history.sinceComparison = WINDOW;
      if (++history.lostComparisons >= WINNING_STREAK) history.restartAt(answerMs);
    } else {
      history.lostComparisons = 0;
    }
  }

  private mayTestStall({ history, serial }: HedgePlan): boolean {
    if (serial - history.lastServed < STALL_READS) return false;
    const now = this.deps.clock.now();
    const isProven = this.streak >= WINNING_STREAK && now - history.hedgeWonAt < STALL_TEST_MS;
    const isUnderTest = history.stallTestedAt > Math.max(history.hedgeWonAt, now - STALL_TEST_MS);
    return isProven || !isUnderTest;
  }

  private historyOf(key: string): History {
    let history = this.histories.get(key);
    if (history === undefined) {
      // The newest goes, so that a flood of made-up methods cannot push out the real ones.
      if (this.histories.size >= MAX_KINDS)
        this.histories.delete([...this.histories.keys()].pop() ?? '');
      this.histories.set(key, (history = new History()));
    }
    return history;
  }
}
