// The pause between tries of something that keeps failing. It doubles from try to try, and is never
// shorter than what the other side asked for in Retry-After.

export interface BackoffOptions {
  readonly firstMs: number;
  readonly maxMs: number;
}

/** A gateway can ask for a day. After this long, one more request does no harm. */
const MAX_RETRY_AFTER_MS = 60_000;

export function boundedRetryAfter(ms: number): number {
  return Math.min(ms, MAX_RETRY_AFTER_MS);
}

export class Backoff {
  /** Failures since the last reset. */
  failures = 0;

  constructor(private readonly options: BackoffOptions) {}

  /** Counts a failure, and gives the pause before the next try. */
  next(retryAfterMs: number | null = null): number {
    const { firstMs, maxMs } = this.options;
    const doubled = Math.min(firstMs * 2 ** this.failures++, maxMs);
    return Math.max(doubled, boundedRetryAfter(retryAfterMs ?? 0));
  }

  reset(): void {
    this.failures = 0;
  }
}
