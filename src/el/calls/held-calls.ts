import type { Config } from '../../config/config.js';
import type { Batch } from '../../jsonrpc/request.js';
import { forwardError } from '../../proxy/errors.js';
import type { ForwardError } from '../../proxy/policy.js';

/** A call that is held costs about a fiftieth of a request. */
const CALLS_PER_REQUEST = 50;

/** Bounds the calls of all batches in progress, which their bytes and their number do not. */
export class HeldCalls {
  private total = 0;

  constructor(private readonly config: () => Config) {}

  /** What releases the batch, and may be called again; or why it is shed. */
  hold({ size }: Batch): (() => void) | ForwardError {
    const limit = this.config().limits.maxWaitingRequests * CALLS_PER_REQUEST;
    if (this.total >= limit) {
      const message = `${limit} calls in batches are waiting (limits.max_waiting_requests)`;
      return forwardError('overloaded', message);
    }
    let held = size;
    this.total += held;
    return () => {
      this.total -= held;
      held = 0;
    };
  }
}
