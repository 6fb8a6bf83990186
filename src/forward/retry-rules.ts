/** The node or its gateway turned the request away without running it. */
const TURNED_AWAY = new Set([401, 402, 403, 429]);
/** The request failed somewhere, and may have run before that. */
const BROKE = new Set([408, 500, 502, 503, 504]);

/** Whether a status sends a repeatable request to the next node. */
export function isFailureStatus(status: number): boolean {
  return status >= 400 && (TURNED_AWAY.has(status) || BROKE.has(status));
}

/** Whether a request that failed with this status may have taken effect all the same. */
export function mayHaveRun(status: number): boolean {
  return BROKE.has(status);
}

export interface RetryFacts {
  readonly repeatable: boolean;
  /** The failed attempt may have reached its node. */
  readonly sent: boolean;
  /** Failures so far that use up a retry. */
  readonly failures: number;
  readonly maxRetries: number;
}

/** The retry decision. */
export function mayRetry({ repeatable, sent, failures, maxRetries }: RetryFacts): boolean {
  return (repeatable || !sent) && failures <= maxRetries;
}
