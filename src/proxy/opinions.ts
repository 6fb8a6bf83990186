// An error is the node's until it is shown to be the request's, and a second node that says the same
// shows it. Such an error is then believed at once for a while, so a client that keeps making the
// same mistake does not load the standbys.

import type { Clock } from '../lib/clock.js';
import { ExpiringMap } from '../lib/expiring.js';

/** An error in a form that two nodes' answers can be compared by. */
export interface Complaint {
  readonly key: string;
  /** Timeouts and internal errors are also what a sick node says, so they are never believed at once. */
  readonly mayBeNodeFault: boolean;
}

const SICKNESS =
  /time[d ]*out|deadline|internal|unavailable|overload|busy|cancel|try again|syncing/i;

export function complaintOf(method: string, code: number, message: string): Complaint {
  const text = message.slice(0, 200);
  // Hashes, addresses and amounts differ from call to call.
  const shape = text.toLowerCase().replace(/0x[\da-f]*|\d+/g, '#');
  return { key: `${method} ${code} ${shape}`, mayBeNodeFault: SICKNESS.test(text) };
}

export class SecondOpinions {
  private readonly confirmed: ExpiringMap<true>;

  constructor(clock: Clock) {
    this.confirmed = new ExpiringMap(clock, { ttlMs: 60_000, maxSize: 1000 });
  }

  /** Whether the error is the request's. `earlier` is what other nodes said of the same request. */
  isConfirmed({ key, mayBeNodeFault }: Complaint, earlier: readonly Complaint[]): boolean {
    if (this.confirmed.get(key)) return true;
    if (!earlier.some((one) => one.key === key)) return false;
    if (!mayBeNodeFault) this.confirmed.set(key, true);
    return true;
  }
}
