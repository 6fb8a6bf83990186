import type { Config } from '../config/config.js';
import type { Backlog } from '../lib/backlog.js';
import type { Clock } from '../lib/clock.js';
import type { Counters } from '../lib/counters.js';
import type { Log } from '../lib/log.js';
import type { RequestObserver } from '../lib/requests.js';
import type { Pool } from '../pool/pool.js';
import type { Store } from '../state/store.js';
import { Dispatcher } from './dispatcher.js';

/** What a layer is built from. */
export interface LayerDeps {
  /** The running config. Read it at each use: a reload replaces it. */
  readonly config: () => Config;
  readonly pool: Pool;
  readonly dispatcher: Dispatcher;
  readonly backlog: Backlog;
  readonly store: Store;
  readonly clock: Clock;
  readonly log: Log;
  readonly counters: Counters;
  readonly requests: RequestObserver;
  /** Removes the config's secrets from a text that came from a node. */
  readonly redact: (text: string) => string;
}
