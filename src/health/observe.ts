import { entryOf, withEntry } from './book.js';
import type { Book, Entry, Moment, Report } from './book.js';
import { check } from './check.js';
import type { Answered, Observation } from './observation.js';
import type { Rules } from './rules.js';

export interface Probed {
  readonly id: number;
  readonly observation: Observation;
  readonly askedAt: number;
  /** The book when the probe went out: the node is compared with the heads in there. */
  readonly before: Book;
}

/** Notes what a probe found and, unless the node awaits its first verdict, counts the check. */
export function observe(book: Book, probed: Probed, rules: Rules, at: Moment): Book {
  const { id, before } = probed;
  const noted = withEntry(book, id, (entry) => note(book, entry, probed, rules, at));
  const old = entryOf(book, id);
  if (!old?.judged) return noted;

  const earlierHead = (rival: Entry): number | null =>
    entryOf(before, rival.id)?.report?.head.number ?? null;
  return withEntry(noted, id, (entry) => {
    const { lag, fault } = check(noted, entry, earlierHead, rules, at);
    const streak = (fault === null) === (old.fault === null) ? old.streak + 1 : 1;
    // Counting guards against a passing hiccup. Another chain is not one, and its answers are wrong.
    const passing =
      fault === null
        ? entry.passing || streak >= rules.minSuccesses
        : entry.passing && streak < rules.maxFailures && fault.kind !== 'wrong_chain';
    return { ...entry, lag, fault, streak, passing };
  });
}

function note(book: Book, entry: Entry, probed: Probed, rules: Rules, at: Moment): Entry {
  const { observation, askedAt, before } = probed;
  if (observation.kind === 'failed') {
    const fault = { kind: 'probe_failed', detail: observation.detail } as const;
    // A node that fails its probes too is simply down: they decide when it is back, not a timer.
    const down = entry.passedOver ? { passing: false, passedOver: null } : {};
    const silences = entry.silences + 1;
    return { ...entry, ...down, fault, silences, probeMs: null, awaited: false };
  }
  return {
    ...entry,
    report: nextReport(entry.report, observation, askedAt, rules, at),
    silences: 0,
    probeMs: at.now - askedAt,
    // A probe from before a reload did not ask for the node's chain again.
    awaited: entry.awaited && entry.judged && before.round !== book.round,
    roundHead: entry.roundHead ?? observation.head.number,
  };
}

function nextReport(
  old: Report | null,
  answer: Answered,
  askedAt: number,
  { maxLag }: Rules,
  at: Moment,
): Report {
  const { number, time } = answer.head;
  if (old === null) return { ...answer, askedAt, toldTime: time, seen: at, roseAt: null };
  const rise = number - old.head.number;
  // A balancer's heights wobble; only a real fall voids what was known of the node's progress.
  const kept = rise < -maxLag ? null : old;
  return {
    ...answer,
    askedAt,
    toldTime: time ?? kept?.toldTime ?? null,
    seen: rise === 0 ? old.seen : at,
    roseAt: rise > 0 ? at.now : (kept?.roseAt ?? null),
  };
}
