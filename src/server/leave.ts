// Closes WebSockets and event streams at shutdown, so that a client that redials misses nothing. It
// waits for the layer's next block if that is near, and then spreads the closes over the quiet time
// that follows, so that the next proxy does not get all clients at once.

import type { ClLayer } from '../cl/layer.js';
import type { Config, Layer } from '../config/config.js';
import type { ElLayer } from '../el/layer.js';
import type { Snapshot } from '../health/snapshot.js';
import { sleep, within, type Clock } from '../lib/clock.js';
import type { OpenSocket } from './server.js';

const SAMPLES = 8;
/** A few clients need no spreading. */
const MS_PER_CLIENT = 20;
const STEP_MS = 20;
/** A block's logs follow its head. */
const AFTER_BLOCK_MS = 500;

interface LeavingDeps {
  readonly clock: Clock;
  readonly config: () => Config;
  readonly sockets: ReadonlySet<OpenSocket>;
  readonly el: Pick<ElLayer, 'feed' | 'close'>;
  readonly cl: Pick<ClLayer, 'streams' | 'close'>;
}

export class Leaving {
  private readonly rhythms: Record<Layer, BlockRhythm>;

  constructor(private readonly deps: LeavingDeps) {
    this.rhythms = { el: new BlockRhythm(deps.clock), cl: new BlockRhythm(deps.clock) };
  }

  onSnapshot({ layer, chainHead }: Snapshot): void {
    this.rhythms[layer].onHeight(chainHead);
  }

  /** Resolves when every socket and stream has ended, and both layers are closed. */
  async closeAll(): Promise<void> {
    const { clock, config, sockets, el, cl } = this.deps;
    const done = new AbortController();
    const layers: LeavingLayer[] = [
      {
        rhythm: this.rhythms.el,
        nextBlock: () => this.nextHead(done.signal),
        closers: () =>
          Array.from(
            sockets,
            ({ session }) =>
              () =>
                session.close(),
          ),
      },
      {
        rhythm: this.rhythms.cl,
        nextBlock: () => cl.streams.nextBlock(),
        closers: () => cl.streams.closers(),
      },
    ];
    await Promise.all(layers.map((layer) => closeGradually(clock, layer, config().server)));
    done.abort();
    cl.close();
    await el.close();
  }

  private nextHead(signal: AbortSignal): Promise<void> {
    return new Promise((resolve) => {
      const subscriber = { push: () => resolve(), end: () => resolve() };
      void this.deps.el.feed.subscribe('newHeads', ['newHeads'], subscriber, signal).then((got) => {
        if ('error' in got) resolve();
        else if (signal.aborted) got.close();
        else signal.addEventListener('abort', got.close);
      });
    });
  }
}

/** When a layer's blocks come, as its probes show them. */
export class BlockRhythm {
  private arrivals: { readonly height: number; readonly at: number }[] = [];

  constructor(private readonly clock: Clock) {}

  onHeight(height: number): void {
    if (height === 0 || height === this.arrivals.at(-1)?.height) return;
    const lower = this.arrivals.filter((one) => one.height < height);
    this.arrivals = [...lower, { height, at: this.clock.now() }].slice(-SAMPLES);
  }

  /** Null until it is known. `dueInMs` is negative for a block that is late. */
  next(): { readonly intervalMs: number; readonly dueInMs: number } | null {
    // The first height was found at start-up, at any time after its block.
    const [first, last] = [this.arrivals[1], this.arrivals.at(-1)];
    if (!first || !last || first === last) return null;
    const intervalMs = (last.at - first.at) / (last.height - first.height);
    return { intervalMs, dueInMs: last.at + intervalMs - this.clock.now() };
  }
}

export interface LeavingLayer {
  readonly rhythm: BlockRhythm;
  /** Resolves when clients have been sent the next block. */
  nextBlock(): Promise<void>;
  /** One function for each client that is connected now. */
  closers(): (() => void)[];
}

export interface LeaveLimits {
  readonly shutdownTimeoutMs: number;
  readonly shutdownSpreadMs: number;
}

/** Takes at most three quarters of the timeout, and leaves the rest to calls in flight. */
export async function closeGradually(
  clock: Clock,
  layer: LeavingLayer,
  { shutdownTimeoutMs: timeoutMs, shutdownSpreadMs }: LeaveLimits,
): Promise<void> {
  if (shutdownSpreadMs === 0 || layer.closers().length === 0) return;
  const next = layer.rhythm.next();
  const intervalMs = next?.intervalMs ?? Infinity;
  // A block that is too far off to wait for leaves time to redial. One long overdue may never come.
  if (next && next.dueInMs < timeoutMs * 0.4 && next.dueInMs > -intervalMs - 1000) {
    const waitMs = Math.min(timeoutMs * 0.5, 2 * intervalMs);
    await within(clock, waitMs, layer.nextBlock());
    await sleep(clock, Math.min(AFTER_BLOCK_MS, intervalMs / 6, timeoutMs * 0.05));
  }

  const closers = layer.closers();
  const limits = [shutdownSpreadMs, intervalMs / 3, timeoutMs * 0.2];
  const gapMs = Math.min(Math.min(...limits) / closers.length, MS_PER_CLIENT);
  const startedAt = clock.now();
  for (const [i, close] of closers.entries()) {
    const earlyMs = startedAt + i * gapMs - clock.now();
    if (earlyMs >= STEP_MS) await sleep(clock, earlyMs);
    close();
  }
}
