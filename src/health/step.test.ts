import fc from 'fast-check';
import { expect, it } from 'vitest';
import { entryOf, isAvailable, type Book } from './book.js';
import { Desk, type Said } from './desk.fixture.js';
import type { Rules } from './rules.js';

const NAMES = ['p1', 'p2', 'b1', 'b2'];
const name = fc.constantFrom(...NAMES);
const height = fc.integer({ min: 90, max: 110 });
const said = fc.oneof(
  { weight: 4, arbitrary: height },
  { weight: 4, arbitrary: fc.constant('silent' as const) },
  fc.constantFrom<Said>(0, 50_000, { at: 100, chain: '5' }, { at: 100, syncGap: 99 }),
);
const action = fc.oneof(
  {
    weight: 12,
    arbitrary: fc.tuple(name, said).map(
      ([n, s]) =>
        (d: Desk) =>
          d.ask(n)(s),
    ),
  },
  { weight: 3, arbitrary: fc.constant((d: Desk) => d.apply({ kind: 'prepared' })) },
  fc.nat(20_000).map((ms) => (d: Desk) => d.wait(ms)),
  name.map((n) => (d: Desk) => d.passOver(n)),
  fc.tuple(name, fc.boolean()).map(
    ([n, force]) =>
      (d: Desk) =>
        d.drain(n, force),
  ),
  name.map((n) => (d: Desk) => d.command({ kind: 'undrain', name: n })),
  name.map((n) => (d: Desk) => d.command({ kind: 'pin', name: n })),
  fc.constant((d: Desk) => d.command({ kind: 'unpin' })),
  fc.subarray(NAMES).map((names) => (d: Desk) => d.reload(names)),
);
const rules = fc.record<Partial<Rules>>({
  layer: fc.constantFrom('el', 'cl'),
  maxFailures: fc.integer({ min: 1, max: 3 }),
  minSuccesses: fc.integer({ min: 1, max: 3 }),
  failbackDelayMs: fc.constantFrom(0, 10_000, null),
  serveStale: fc.boolean(),
});

function always(holds: (desk: Desk, old: Book) => boolean): void {
  const history = fc.array(action, { maxLength: 80, size: 'max' });
  const property = fc.property(rules, history, (chosen, actions) => {
    const desk = new Desk(NAMES, chosen);
    desk.preparesAtOnce = false;
    for (const act of actions) {
      const old = desk.book;
      act(desk);
      if (!holds(desk, old)) expect.fail(JSON.stringify({ old, new: desk.book }));
    }
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
}

it('heads for a healthy, undrained node whenever there is one', () => {
  always(({ book }) => {
    const next = entryOf(book, book.switching?.to ?? book.active);
    if (!book.entries.some(isAvailable)) return !next?.drained;
    return next !== undefined && (isAvailable(next) || (next.removed && book.round !== null));
  });
});

it('never trusts a node that has not answered, or is on another chain', () => {
  always(({ book }) =>
    book.entries.every(({ id, healthy, report }) => {
      const isTrusted = healthy || id === book.active;
      return !isTrusted || (report !== null && report.chain === (book.chain ?? report.chain));
    }),
  );
});

it('lets only a healthy node serve during a planned switch', () => {
  always(({ book }) => !book.switching?.planned || entryOf(book, book.active)?.healthy === true);
});

it('leaves an available node only for a pin or a failback', () => {
  always(({ book, rules, now }, old) => {
    const [left, next] = [
      entryOf(book, old.active),
      entryOf(book, book.switching?.to ?? book.active),
    ];
    if (!left || !isAvailable(left) || left === next) return true;
    const isDue =
      next?.tier === 'primary' && now - next.since.now >= (rules.failbackDelayMs ?? 1e9);
    return next?.name === book.pinned || (left.tier === 'backup' && isDue);
  });
});

it('tells of every change, so that the events alone give the state', () => {
  always(({ events, snapshot, book }) => {
    const switched = events.findLast((event) => event.kind === 'switch');
    const told = (node: string) =>
      events.filter((event) => event.kind === 'health').findLast((event) => event.node === node);
    const judged = book.entries.filter((entry) => entry.judged && !entry.removed);
    return (
      (switched?.to ?? null) === snapshot.active &&
      judged.every((entry) => told(entry.name)?.healthy === entry.healthy)
    );
  });
});
