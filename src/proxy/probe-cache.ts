import { METHOD_NOT_FOUND } from '../jsonrpc/errors.js';
import type { FetchError, Result } from './errors.js';

const QUICK_TRIES = 3;
const SLOW_EVERY = 10;

/**
 * Something that a probe asks until the node has told it. A node that cannot tell is asked only at
 * every tenth probe, because each call may be metered.
 */
export class CachedProbeValue<T> {
  /** The latest that the node told, also while it is being asked again. */
  value: T | null = null;
  private wanted = true;
  private tries = 0;
  private probesToSkip = 0;

  invalidate(): void {
    this.wanted = true;
    this.tries = 0;
    this.probesToSkip = 0;
  }

  /** Call once in each probe. */
  async learn(ask: () => Promise<Result<T>>, isTransient = isTransientError): Promise<void> {
    if (!this.wanted || this.probesToSkip-- > 0) return;
    const result = await ask();
    if (result.ok) {
      this.value = result.value;
      this.wanted = false;
    } else if (!isTransient(result.error) || ++this.tries >= QUICK_TRIES) {
      this.probesToSkip = SLOW_EVERY - 1;
    }
  }
}

/** Asking again soon may go better. Otherwise the node lacks what was asked for. */
export function isTransientError({ status, rpc }: FetchError): boolean {
  if (status === 200) return rpc !== null && rpc.code !== METHOD_NOT_FOUND;
  return status === null || status === 429 || (status >= 500 && status !== 501);
}
