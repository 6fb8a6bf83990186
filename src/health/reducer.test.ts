import fc from 'fast-check';
import { expect, it } from 'vitest';
import { Harness, type Said } from './harness.fixture.js';
import { heightOf, isAvailable, nodeById, type HealthState, type Rules } from './state.js';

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
        (d: Harness) =>
          d.ask(n)(s),
    ),
  },
  { weight: 3, arbitrary: fc.constant((d: Harness) => d.apply({ kind: 'prepared' })) },
  fc.nat(20_000).map((ms) => (d: Harness) => d.wait(ms)),
  name.map((n) => (d: Harness) => d.eject(n)),
  fc.tuple(name, fc.boolean()).map(
    ([n, force]) =>
      (d: Harness) =>
        d.drain(n, force),
  ),
  name.map((n) => (d: Harness) => d.command({ kind: 'undrain', name: n })),
  name.map((n) => (d: Harness) => d.command({ kind: 'pin', name: n })),
  fc.constant((d: Harness) => d.command({ kind: 'unpin' })),
  fc.subarray(NAMES).map((names) => (d: Harness) => d.reload(names)),
);
const rules = fc.record<Partial<Rules>>({
  layer: fc.constantFrom('el', 'cl'),
  maxFailures: fc.integer({ min: 1, max: 3 }),
  minSuccesses: fc.integer({ min: 1, max: 3 }),
  failbackDelayMs: fc.constantFrom(0, 10_000, null),
  serveStale: fc.boolean(),
});

function always(holds: (harness: Harness, old: HealthState) => boolean): void {
  const history = fc.array(action, { maxLength: 80, size: 'max' });
  const property = fc.property(rules, history, (chosen, actions) => {
    const harness = new Harness(NAMES, chosen);
    harness.preparesAtOnce = false;
    for (const act of actions) {
      const old = harness.state;
      act(harness);
      if (!holds(harness, old)) expect.fail(JSON.stringify({ old, new: harness.state }));
    }
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
}

it('heads for a healthy, undrained node whenever there is one', () => {
  always(({ state }) => {
    const next = nodeById(state, state.switching?.to ?? state.active);
    if (!state.nodes.some(isAvailable)) return !next?.drained;
    return next !== undefined && (isAvailable(next) || (next.removed && state.round !== null));
  });
});

it('never trusts a node that has not answered, or is on another chain', () => {
  always(({ state }) =>
    state.nodes.every(({ id, healthy, report }) => {
      const isTrusted = healthy || id === state.active;
      return !isTrusted || (report !== null && report.chain === (state.chain ?? report.chain));
    }),
  );
});

it('lets only a healthy node serve during a planned switch', () => {
  always(
    ({ state }) => !state.switching?.planned || nodeById(state, state.active)?.healthy === true,
  );
});

it('leaves an available node only for a pin, a failback, or a node that is ahead while it is late', () => {
  always(({ state, rules, now }, old) => {
    const [left, next] = [
      nodeById(state, old.active),
      nodeById(state, state.switching?.to ?? state.active),
    ];
    if (!left || !isAvailable(left) || left === next) return true;
    const isDue =
      next?.tier === 'primary' && now - next.since.now >= (rules.failbackDelayMs ?? 1e9);
    const isRelief = left.handicap?.kind === 'late' && heightOf(next) > heightOf(left);
    return next?.name === state.pinned || (left.tier === 'backup' && isDue) || isRelief;
  });
});

it('tells of every change, so that the events alone give the state', () => {
  always(({ events, snapshot, state }) => {
    const switched = events.findLast((event) => event.kind === 'switch');
    const told = (name: string) =>
      events.filter((event) => event.kind === 'health').findLast((event) => event.node === name);
    const judged = state.nodes.filter((node) => node.judged && !node.removed);
    return (
      (switched?.to ?? null) === snapshot.active &&
      judged.every((node) => told(node.name)?.healthy === node.healthy)
    );
  });
});
