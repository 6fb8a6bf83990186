// Writes clients' requests to the log: all, none, or those that failed or were slow. A line names the
// client, the method and each attempt, and never a parameter.
//
// An incident fails thousands of requests a second, so problems are logged in periods of 10 s. Each
// client has its own few lines in a period, so that a flood from one hides no other, and a last line
// counts what was left out.

import type { Config } from '../config/config.js';
import type { Clock, Timer } from '../lib/clock.js';
import { readable, type Log } from '../lib/log.js';
import {
  clientOf,
  explain,
  isLetDown,
  withoutParameters,
  type FinishedRequest,
} from '../lib/requests.js';

interface RequestLogDeps {
  readonly config: () => Config;
  readonly clock: Clock;
  readonly log: Log;
  readonly redact: (text: string) => string;
}

const PERIOD_MS = 10_000;
/** For a client's failed requests, and as many for its slow ones. */
const LINES_PER_CLIENT = 5;
/** For all unnamed clients together. Named ones are bounded by the config. */
const LINES_PER_PERIOD = 30;
const MAX_LISTED = 10;
const NOTICE_EVERY_MS = 60_000;

type Problem = 'failed' | 'slow';
type Tally = Record<Problem, number>;

export class RequestLog {
  /** In this period, for each client that has had a line. */
  private readonly clients = new Map<string, Tally & { leftOut: number }>();
  private lines: Tally = { failed: 0, slow: 0 };
  private leftOut: Tally = { failed: 0, slow: 0 };
  private period: Timer | null = null;
  private readonly rescueSaidAt = new WeakMap<object, number>();
  private readonly reserveSaidAt = { el: -Infinity, cl: -Infinity };

  constructor(private readonly deps: RequestLogDeps) {}

  add(request: FinishedRequest): void {
    const { result } = request;
    const { requests } = this.deps.config().log;
    if (request.reserve !== null) this.noteReserve(request);
    if (result === 'rescued' || result === 'slow') this.noteRescue(request);
    if (requests === 'all') return this.write(request);
    if (requests === 'none' || (result !== 'failed' && result !== 'slow')) return;
    if (this.admit(request, result)) this.write(request);
  }

  /** Ends the period, and says what was left out of it. */
  flush(): void {
    const { failed, slow } = this.leftOut;
    const most = [...this.clients]
      .filter(([, { leftOut }]) => leftOut > 0)
      .sort(([, a], [, b]) => b.leftOut - a.leftOut)
      .slice(0, MAX_LISTED)
      .map(([client, { leftOut }]) => `${client}: ${leftOut}`);
    this.period?.cancel();
    this.period = null;
    this.clients.clear();
    this.lines = { failed: 0, slow: 0 };
    this.leftOut = { failed: 0, slow: 0 };
    if (failed + slow === 0) return;
    const whose = most.length > 0 ? ` (${most.join(', ')})` : '';
    this.deps.log.warn(
      { left_out: { failed, slow } },
      `left out of the request log: ${failed} failed and ${slow} slow${whose}`,
    );
  }

  private admit(request: FinishedRequest, problem: Problem): boolean {
    const client = clientOf(request);
    const isNamed = typeof request.client?.name === 'string';
    let tally = this.clients.get(client);
    this.period ??= this.deps.clock.after(PERIOD_MS, () => this.flush());
    const hasRoom = isNamed || this.lines[problem] < LINES_PER_PERIOD;
    if (!hasRoom || (tally?.[problem] ?? 0) >= LINES_PER_CLIENT) {
      this.leftOut[problem]++;
      if (tally !== undefined) tally.leftOut++;
      return false;
    }
    if (tally === undefined) this.clients.set(client, (tally = { failed: 0, slow: 0, leftOut: 0 }));
    tally[problem]++;
    if (!isNamed) this.lines[problem]++;
    return true;
  }

  private write(request: FinishedRequest): void {
    const { log, redact } = this.deps;
    const { layer, transport, result, status } = request;
    const isProblem = result === 'failed' || result === 'slow';
    const clean = (text: string): string => withoutParameters(readable(text, redact));
    const fields = {
      layer,
      client: clientOf(request),
      transport,
      method: clean(request.method),
      methods: request.methods && [...new Set(request.methods)].slice(0, MAX_LISTED).map(clean),
      result,
      status,
      duration_ms: round(request.ms),
      queue_ms: round(request.queueMs),
      reason: isProblem || result === 'refused' ? explain(request, redact) : undefined,
      attempts: request.attempts.map(({ node, outcome, reason, ms, queueMs }) => ({
        node: node.name,
        outcome,
        ms: round(ms),
        queue_ms: round(queueMs),
        reason: withoutParameters(reason) || undefined,
      })),
    };
    const what = fields.methods ? `a batch of ${fields.methods.join(', ')}` : fields.method;
    const facts = [
      transport === 'ws' ? 'WebSocket' : `HTTP ${status ?? 'unanswered'}`,
      `${fields.duration_ms} ms`,
      `${fields.queue_ms} ms queued`,
      ...fields.attempts.map(({ node, outcome, ms }) => `${node} ${outcome} ${ms} ms`),
    ];
    const verb = result === 'failed' ? result : `was ${result === 'ok' ? 'answered' : result}`;
    const why = fields.reason === undefined ? '' : `: ${fields.reason}`;
    const message = `${what || 'a request'} from ${fields.client} ${verb}${why} (${facts.join(', ')})`;
    log[isProblem ? 'warn' : 'info'](fields, message);
  }

  /** A rescue hurts no client, but it is the first sign of a sick node. */
  private noteRescue({ layer, attempts, endedAt }: FinishedRequest): void {
    const loser = attempts.find(isLetDown);
    if (loser === undefined) return;
    if (endedAt - (this.rescueSaidAt.get(loser.node) ?? -Infinity) < NOTICE_EVERY_MS) return;
    const winner = attempts.find(({ node, outcome }) => outcome === 'ok' && node !== loser.node);
    if (winner === undefined) return;
    this.rescueSaidAt.set(loser.node, endedAt);
    const { name } = loser.node;
    this.deps.log.info(
      { layer, node: name },
      `requests are being rescued from ${name} by ${winner.node.name}: ${withoutParameters(loser.reason)}`,
    );
  }

  private noteReserve({ layer, reserve, endedAt }: FinishedRequest): void {
    if (endedAt - this.reserveSaidAt[layer] < NOTICE_EVERY_MS) return;
    this.reserveSaidAt[layer] = endedAt;
    this.deps.log.warn(
      { layer, node: reserve },
      `requests go to ${reserve}, which is not healthy yet, because no healthy node is left for them`,
    );
  }
}

function round(ms: number): number {
  return Math.round(ms * 10) / 10;
}
