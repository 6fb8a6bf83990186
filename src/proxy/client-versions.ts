// Which program each node is, such as Geth v1.16.1. It changes only when the node restarts, and each
// request may be metered, so it is asked after the first probe, after one that follows a possible
// restart, and otherwise every few hours. No probe waits for the answer.

import type { Clock } from '../lib/clock.js';
import { readable } from '../lib/log.js';
import type { Node } from '../pool/pool.js';
import type { Probe } from '../pool/prober.js';
import type { FetchOptions } from './client.js';
import type { Result } from './errors.js';
import { isTransientError } from './probe-cache.js';

const REFRESH_MS = 6 * 3_600_000;
/** A gateway that keeps closing its connections looks like a node that keeps restarting. */
const LEAST_GAP_MS = { free: 10_000, metered: 600_000 };
const MAX_ANSWER_BYTES = 4096;
const MAX_PART_LENGTH = 48;

export interface ClientVersion {
  readonly client: string;
  readonly version: string | null;
}

export type AskVersion = (options: FetchOptions) => Promise<Result<string>>;

export class ClientVersions {
  private readonly known = new WeakMap<Node, ClientVersion | null>();

  constructor(
    private readonly clock: Clock,
    private readonly redact: (text: string) => string,
  ) {}

  /** Null while the node has not told. */
  of(node: Node): ClientVersion | null {
    return this.known.get(node) ?? null;
  }

  /** The same probe, which also has the node asked when that is due. */
  along(node: Node, probe: ReturnType<Probe>, ask: AskVersion): ReturnType<Probe> {
    let askedAt = -Infinity;
    let failures = 0;
    let mayHaveChanged = true;

    const learn = async (signal: AbortSignal): Promise<void> => {
      askedAt = this.clock.now();
      mayHaveChanged = false;
      const told = await ask({ origin: 'probe', only: node, signal, maxBytes: MAX_ANSWER_BYTES });
      if (told.ok) this.known.set(node, readVersion(readable(told.value, this.redact)));
      failures = !told.ok && isTransientError(told.error) ? failures + 1 : 0;
      mayHaveChanged ||= failures > 0;
    };

    return async (options) => {
      const found = await probe(options);
      mayHaveChanged ||= options.refresh;
      const gapMs = LEAST_GAP_MS[node.config.metered ? 'metered' : 'free'] * 2 ** failures;
      const dueMs = mayHaveChanged ? Math.min(gapMs, REFRESH_MS) : REFRESH_MS;
      const isDue = this.clock.now() - askedAt >= dueMs;
      if (isDue && found.kind === 'answered') void learn(options.signal);
      return found;
    };
  }
}

/** From "Geth/v1.16.1-stable/linux-amd64/go1.24" and the like. A node's own name may come second. */
export function readVersion(text: string): ClientVersion | null {
  const parts = text.split(/[/ ]/).filter(Boolean);
  const [client, ...rest] = parts.map((part) => part.slice(0, MAX_PART_LENGTH));
  if (client === undefined) return null;
  return { client, version: rest.find((part) => /^v?\d+\.\d/i.test(part)) ?? null };
}
