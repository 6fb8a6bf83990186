// Holds a named client to its rate and to its number of requests in flight, over both layers and all
// its connections. The rate is a bucket with room for one second's calls. A batch that is larger
// than what is left still passes, and leaves a debt: else one above the rate could never be sent.
import type { ClientConfig } from '../config/config.js';
import type {
  Allowance,
  Client,
  ContextDeps,
  OverLimit,
  RequestContext,
} from '../proxy/context.js';

export type AllowanceDeps = Pick<ContextDeps, 'clock' | 'counters'>;

export interface NamedClient extends Client {
  readonly allowance: ClientAllowance;
}

export function namedClient(deps: AllowanceDeps, config: ClientConfig): NamedClient {
  return { name: config.name, address: null, allowance: new ClientAllowance(deps, config) };
}

class ClientAllowance implements Allowance {
  private inFlight = 0;
  /** Calls that have not drained from the bucket, as of `countedAt`. */
  private used = 0;
  private countedAt = 0;

  /** A reload replaces `config`. */
  constructor(
    private readonly deps: AllowanceDeps,
    public config: ClientConfig,
  ) {}

  admit(context: RequestContext, calls: number, isStream = false): OverLimit | null {
    const { maxRequestsPerSecond: rate, maxConcurrentRequests: most } = this.config;
    if (!isStream && most !== null && this.inFlight >= most) {
      return this.refuse(`${most} requests in flight (max_concurrent_requests)`, 1);
    }
    if (rate !== null) {
      const now = this.deps.clock.now();
      this.used = Math.max(0, this.used - ((now - this.countedAt) * rate) / 1000);
      this.countedAt = now;
      const excess = this.used + 1 - rate;
      if (excess > 0) {
        const limit = `${rate} requests a second (max_requests_per_second)`;
        return this.refuse(limit, Math.ceil(excess / rate));
      }
      this.used += calls;
    }
    if (!isStream) {
      this.inFlight++;
      context.onCancel(() => this.inFlight--);
    }
    return null;
  }

  private refuse(limit: string, retryAfter: number): OverLimit {
    this.deps.counters.refused('limit');
    const message = `the client ${this.config.name} is at its limit of ${limit}; try again in ${retryAfter} s`;
    return { message, retryAfter };
  }
}
