import { Flight, type FlightParts, type LoopParts } from '../forward/flight.js';
import type { Timer } from '../lib/clock.js';
import { LinkedList } from '../lib/linked-list.js';
import type { Node } from '../pool/pool.js';
import { forwardError } from './errors.js';
import type { Forwarder, Job, Outcome, Sink } from './policy.js';
import { SilenceWatch } from './silence.js';

const TICK_MS = 100;
const NOTHING_TO_CANCEL = { cancel(): void {} };
const CANCELLED: Outcome = { ok: false, error: forwardError('deadline', 'cancelled') };

/** Takes a layer's jobs, bounds their number, and gives them all one timer. */
export class AttemptLoop implements Forwarder {
  private readonly parts: FlightParts;
  private readonly unwatch: () => void;
  private timer: Timer | null = null;

  constructor(parts: LoopParts) {
    this.parts = {
      ...parts,
      silence: new SilenceWatch(parts.pool),
      held: { total: 0 },
      waiting: new LinkedList(),
      flowing: new LinkedList(),
    };
    this.unwatch = parts.pool.watch({
      // Later, so that every other watcher has seen the route before requests take it.
      onRoute: () =>
        queueMicrotask(() => {
          for (const flight of this.parts.waiting.toArray()) flight.advance();
        }),
    });
  }

  forward(job: Job, sink: Sink): { cancel(): void } {
    const { config, counters, pool, waiting } = this.parts;
    const limit = config().limits.maxWaitingRequests;
    if (waiting.size >= limit && job.own !== true) {
      const message = `${limit} requests are waiting for a node (limits.max_waiting_requests)`;
      counters.error(pool.layer, 'overloaded');
      sink.fail(forwardError('overloaded', message));
      return NOTHING_TO_CANCEL;
    }
    const flight = new Flight(this.parts, job, sink);
    if (this.timer === null) this.scheduleTick();
    flight.advance();
    return flight;
  }

  ask(job: Job, signal?: AbortSignal): Promise<Outcome> {
    if (signal?.aborted) return Promise.resolve(CANCELLED);
    return new Promise((resolve) => {
      const finish = (outcome: Outcome): void => {
        signal?.removeEventListener('abort', cancel);
        resolve(outcome);
      };
      const cancel = (): void => {
        flight.cancel();
        finish(CANCELLED);
      };
      signal?.addEventListener('abort', cancel);
      const flight = this.forward(job, {
        answer: (answer) => finish({ ok: true, answer }),
        fail: (error) => finish({ ok: false, error }),
      });
    });
  }

  /** Cancels every job. */
  close(): void {
    this.unwatch();
    this.timer?.cancel();
    for (const flight of this.flights()) flight.cancel();
  }

  private flights(): Flight[] {
    return [...this.parts.waiting.toArray(), ...this.parts.flowing.toArray()];
  }

  private scheduleTick(): void {
    this.timer = this.parts.clock.after(TICK_MS, () => this.tick());
  }

  private tick(): void {
    const flights = this.flights();
    if (flights.length > 0) this.scheduleTick();
    else this.timer = null;
    const awaited = new Set<Node>();
    for (const { attempts } of flights) {
      for (const { state, node } of attempts) if (state === 'reading') awaited.add(node);
    }
    this.parts.silence.tick(awaited, TICK_MS);
    const now = this.parts.clock.now();
    for (const flight of flights) flight.tick(now, TICK_MS);
  }
}
