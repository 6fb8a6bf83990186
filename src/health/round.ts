import { entryOf, type Book, type Entry, type Member, type Moment, type Round } from './book.js';
import { check } from './check.js';
import type { Rules } from './rules.js';

/** Takes on a set of nodes, at start-up or in a reload. Known ones keep their health. */
export function openRound(
  book: Book,
  members: readonly Member[],
  cause: Round['cause'],
  at: Moment,
): Book {
  const entries = members.map((member): Entry => {
    const known = entryOf(book, member.id);
    if (known) {
      const roundHead = known.report?.head.number ?? null;
      const awaited = known.silences === 0;
      return { ...known, ...member, removed: false, awaited, roundHead };
    }
    // A drain is the operator's word about a name, so it outlasts a change of URL.
    const drained = book.entries.some((old) => old.name === member.name && old.drained);
    return { ...UNKNOWN, ...member, drained, since: at };
  });
  const active = entryOf(book, book.active);
  if (active && !members.some(({ id }) => id === active.id)) {
    entries.push({ ...active, removed: true, awaited: false });
  }
  const pinned = members.some(({ name }) => name === book.pinned) ? book.pinned : null;
  return { ...book, entries, pinned, round: { cause }, chainHeld: false };
}

/** Once no probe is awaited: settles the layer's chain, and gives each new node its verdict. */
export function closeRound(book: Book, rules: Rules, at: Moment): Book {
  if (book.round === null && book.chainHeld) return book;
  if (book.entries.some((entry) => entry.awaited)) return book;

  const told = rules.chain ?? firstToldChain(book);
  if (book.round === null && told === null) return book;
  const closed: Book = {
    ...book,
    entries: book.entries.map((entry) => ({ ...entry, judged: true })),
    round: null,
    chain: told ?? book.chain,
    chainHeld: told !== null,
  };
  // Verdicts that were reached on another chain are void.
  const moved = book.chain !== null && closed.chain !== book.chain;
  const entries = book.entries.map((entry): Entry => {
    if (entry.judged && !moved) return entry;
    const { lag, fault } = check(closed, entry, (rival) => rival.roundHead, rules, at);
    const passing = fault === null && !entry.removed;
    return { ...entry, judged: true, lag, fault, streak: 1, passing };
  });
  return { ...closed, entries };
}

function firstToldChain({ entries }: Book): string | null {
  const first = entries.find(
    ({ report, silences, removed }) => report?.chain && silences === 0 && !removed,
  );
  return first?.report?.chain ?? null;
}

const UNKNOWN = {
  removed: false,
  socketProblem: null,
  report: null,
  silences: 0,
  probeMs: null,
  awaited: true,
  roundHead: null,
  judged: false,
  lag: 0,
  fault: null,
  streak: 0,
  passing: false,
  passedOver: null,
  healthy: false,
} as const;
