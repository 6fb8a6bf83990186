import type { Clock, Timer } from '../../lib/clock.js';
import type { Node } from '../../pool/pool.js';
import type { Exchange } from '../../upstream/upstream.js';
import { openEvents } from './open-events.js';

const PAUSE_MS = 2000;
/** A stream that stays open this long is taken to work. */
const PROOF_MS = 1000;
/** A request that gets no headers may have died, or wait for a first event. */
const RENEW_MS = 60_000;

/** Tries a node's event stream until it works, and calls back once. Its events are thrown away. */
export function awaitStream(clock: Clock, node: Node, path: string, onWorks: () => void): Timer {
  let exchange: Exchange | null = null;
  let timer = clock.after(PAUSE_MS, tryOnce);

  function next(ms: number, action: () => void): void {
    timer.cancel();
    timer = clock.after(ms, () => {
      cancel();
      action();
    });
  }

  function tryOnce(): void {
    next(RENEW_MS, tryOnce);
    exchange = openEvents(node, path, {
      onOpen: () => next(PROOF_MS, onWorks),
      onEvents() {},
      onEnd: () => next(PAUSE_MS, tryOnce),
    });
  }

  function cancel(): void {
    timer.cancel();
    exchange?.abort();
    exchange = null;
  }

  return { cancel };
}
