import type { Book, Entry, Moment } from './book.js';
import type { Reason } from './reason.js';
import { PASSED_OVER_REQUESTS, type Rules } from './rules.js';

/** Sets each node's `healthy` from its checks and from how it treats real requests. */
export function settleVerdicts(book: Book, at: Moment): Book {
  const isPassedOver = ({ passedOver }: Entry): boolean =>
    passedOver !== null && at.now < passedOver.until;
  const isUsable = (entry: Entry): boolean => !entry.drained && !entry.removed;
  const hasGoodCheck = (entry: Entry): boolean => entry.judged && entry.fault === null;

  // With nothing left to serve, one good check is enough. Failing that, no node is passed over.
  const usable = book.entries.filter(isUsable);
  const isShort = !usable.some((entry) => entry.passing && !isPassedOver(entry));
  const isLast = isShort && !usable.some((entry) => hasGoodCheck(entry) && !isPassedOver(entry));

  const entries = book.entries.map((entry): Entry => {
    const passing = entry.passing || (isShort && !entry.removed && hasGoodCheck(entry));
    const pardoned = isLast && passing && isUsable(entry);
    const passedOver = isPassedOver(entry) && !pardoned ? entry.passedOver : null;
    const healthy = passing && passedOver === null;
    if (passing === entry.passing && passedOver === entry.passedOver && healthy === entry.healthy) {
      return entry;
    }
    const since = healthy === entry.healthy ? entry.since : at;
    return { ...entry, passing, passedOver, healthy, since };
  });
  return { ...book, entries };
}

export function reasonOf(entry: Entry, rules: Rules): Reason {
  const { fault, streak, passedOver } = entry;
  if (!entry.judged) return { kind: 'unjudged' };
  if (entry.healthy) {
    if (fault) return { kind: 'failing', bad: streak, of: rules.maxFailures, fault };
    return { kind: entry.drained ? 'drained' : 'healthy' };
  }
  if (fault && !entry.passing) return fault;
  if (passedOver) {
    return { kind: 'passed_over', requests: PASSED_OVER_REQUESTS, detail: passedOver.detail };
  }
  return { kind: 'recovering', good: streak, of: rules.minSuccesses };
}
