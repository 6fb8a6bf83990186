import type { Log } from '../lib/log.js';
import {
  DELIVER,
  type Answer,
  type AttemptFacts,
  type Job,
  type Verdict,
} from '../proxy/policy.js';

/** A judge reads whatever a node sends. If that trips it, the answer passes and the daemon lives. */
export function askJudge(
  job: Job,
  answer: Answer,
  facts: AttemptFacts,
  log: Log,
): Verdict | Promise<Verdict> {
  try {
    const verdict = job.judge?.(answer, facts) ?? DELIVER;
    return verdict instanceof Promise ? verdict.catch((error) => tripped(error, log)) : verdict;
  } catch (error) {
    return tripped(error, log);
  }
}

function tripped(error: unknown, log: Log): Verdict {
  const stack = error instanceof Error ? error.stack : undefined;
  log.error({ stack }, `a bug kept an answer from being judged: ${String(error)}`);
  return DELIVER;
}
