import { entryOf, isAvailable, withEntry } from './book.js';
import type { Book, Member, Moment, Round } from './book.js';
import { choose, failbackAt } from './choose.js';
import { healthEvents, switchEvent } from './events.js';
import { observe, type Probed } from './observe.js';
import { closeRound, openRound } from './round.js';
import { PASSED_OVER_MS, type Rules } from './rules.js';
import type { LayerEvent } from './snapshot.js';
import { steer } from './steer.js';
import { settleVerdicts } from './verdicts.js';

export type Input =
  | { readonly kind: 'nodes'; readonly members: readonly Member[]; readonly cause: Round['cause'] }
  | ({ readonly kind: 'probed' } & Probed)
  /** Too many requests in a row failed on the node and were answered by another. */
  | { readonly kind: 'passed_over'; readonly id: number; readonly detail: string }
  | { readonly kind: 'socket'; readonly id: number; readonly problem: string | null }
  | { readonly kind: 'drain'; readonly id: number; readonly drained: boolean }
  | { readonly kind: 'pin'; readonly name: string | null }
  /** The node of the book's switch is ready. */
  | { readonly kind: 'prepared' }
  | { readonly kind: 'time' };

export interface Stepped {
  readonly book: Book;
  readonly events: readonly LayerEvent[];
}

/** The rule book: what follows from one input, for either layer. */
export function step(old: Book, input: Input, rules: Rules, at: Moment): Stepped {
  const noted = note(old, input, rules, at);
  const judged = settleVerdicts(closeRound(noted, rules, at), at);
  const events = healthEvents(old, judged, rules, at);
  const { book, cause } = steer(judged, judged.round ? null : noted.round, rules, at);

  if (book.active !== old.active) {
    const [from, to] = [entryOf(book, old.active), entryOf(book, book.active)];
    // A planned switch is named for the cause that it has at its end, which may not be its first.
    const why = input.kind === 'prepared' ? choose(old, null, rules, at).cause : cause;
    events.push(switchEvent(from, to, why, rules, at));
  }
  const entries = book.entries.filter(({ id, removed }) => !removed || id === book.active);
  return { book: { ...book, entries }, events };
}

/** The next time after `now` at which a `time` input may change something. */
export function nextDeadline(book: Book, rules: Rules, now: number): number | null {
  const active = entryOf(book, book.active);
  const deadlines = book.entries
    .flatMap((entry) => [entry.passedOver?.until, active && failbackAt(active, entry, rules)])
    .filter((time): time is number => typeof time === 'number' && time > now);
  return deadlines.length > 0 ? Math.min(...deadlines) : null;
}

function note(book: Book, input: Input, rules: Rules, at: Moment): Book {
  switch (input.kind) {
    case 'nodes':
      return openRound(book, input.members, input.cause, at);
    case 'probed':
      return observe(book, input, rules, at);
    case 'passed_over': {
      const isLast = !book.entries.some((entry) => entry.id !== input.id && isAvailable(entry));
      const failing = entryOf(book, input.id);
      if (isLast || !failing?.healthy || failing.silences > 0) return book;
      const passedOver = { until: at.now + PASSED_OVER_MS, detail: input.detail };
      return withEntry(book, input.id, (entry) => ({ ...entry, passedOver }));
    }
    case 'socket':
      return withEntry(book, input.id, (entry) => ({ ...entry, socketProblem: input.problem }));
    case 'drain':
      return withEntry(book, input.id, (entry) => ({ ...entry, drained: input.drained }));
    case 'pin':
      return { ...book, pinned: input.name };
    case 'prepared':
      return { ...book, active: book.switching?.to ?? book.active, switching: null };
    case 'time':
      return book;
  }
}
