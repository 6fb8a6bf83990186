import { entryOf, type Book, type Moment, type Round } from './book.js';
import { choose } from './choose.js';
import type { Rules } from './rules.js';
import type { SwitchCause } from './snapshot.js';

const PLANNED: readonly SwitchCause[] = ['failback', 'drain', 'pin', 'reload'];

/** Begins, keeps or calls off a switch, so that the book heads for the node that should serve. */
export function steer(
  book: Book,
  closed: Round | null,
  rules: Rules,
  at: Moment,
): { readonly book: Book; readonly cause: SwitchCause } {
  const { entry, cause } = choose(book, closed, rules, at);
  const { switching } = book;
  if (entry === undefined) return { book: { ...book, active: null, switching: null }, cause };
  if (entry.id === book.active) {
    return { book: switching?.planned ? { ...book, switching: null } : book, cause };
  }

  const oldCanServe = entryOf(book, book.active)?.healthy === true && switching?.planned !== false;
  const planned = oldCanServe && PLANNED.includes(cause);
  if (planned && switching?.to === entry.id) return { book, cause };
  const active = planned ? book.active : entry.id;
  return { book: { ...book, active, switching: { to: entry.id, planned } }, cause };
}
