import fc from 'fast-check';

const oneOf = fc.constantFrom;
const between = (min: number, max: number) => fc.integer({ min, max });

/** Taken modulo the number there is. `active` is whichever node is active when the step comes. */
const node = oneOf<'active' | number>('active', 'active', 'active', 0, 1, 2, 3);
const client = fc.nat(7);
/** Which of the criteria in `stream-checks.ts`. */
const criteria = fc.nat(3);

function act<const K extends string, T extends object>(
  kind: K,
  weight: number,
  fields: { [F in keyof T]: fc.Arbitrary<T[F]> },
) {
  const arbitrary = fc.record(fields).map((drawn) => ({ kind, ...(drawn as T) }));
  return { weight, arbitrary };
}

const action = fc.oneof(
  act('mine', 20, { blocks: oneOf<number>(1, 1, 1, 2, 3, 9) }),
  act('reorg', 6, { depth: between(1, 3), gain: oneOf(1, 0, 2, -1) }),
  act('undo reorg', 2, {}),

  act('outrun', 3, { blocks: between(1, 3) }),
  act('lag', 3, { node, blocks: oneOf(1, 3, 8, 99) }),
  act('fork', 3, { node, depth: between(0, 2), length: between(1, 3) }),
  act('crash', 5, { node, loses: oneOf(0, 0, 2) }),
  act('freeze', 4, { node }),
  act('mute', 3, { node }),
  act('cut', 2, { node }),
  act('slow', 3, { node, ms: oneOf(40, 400, 1200, 2600) }),
  act('refuse', 2, { node, status: oneOf(429, 503) }),
  act('mend', 9, { node: fc.nat(3) }),

  act('drain', 3, { node, force: fc.boolean() }),
  act('undrain', 2, { node: fc.nat(3) }),
  act('pin', 2, { node: fc.nat(3) }),
  act('unpin', 1, {}),
  act('reload', 1, { without: fc.uniqueArray(node, { maxLength: 2 }) }),

  act('join', 8, {
    as: oneOf('heads', 'logs', 'block filter', 'log filter', 'pending'),
    criteria,
  }),
  act('leave', 3, { client }),
  act('poll', 6, {}),
  act('call', 12, {
    what: oneOf('read', 'unsafe', 'raw', 'height', 'logs', 'batch', 'unsafe batch', 'burst'),
    hangsUp: oneOf(false, false, false, false, true),
  }),
  act('call and crash', 3, { what: oneOf('raw', 'unsafe', 'logs') }),
);

/** No pause lets the next step race with this one; the long ones outlast a failover. */
const step = fc.record({ action, pauseMs: oneOf(0, 0, 1, 3, 20, 150, 600, 1200, 3200) });

const nodeSetup = fc.record({
  isBackup: oneOf(false, false, true),
  hasSocket: oneOf(true, true, true, false),
  dialect: oneOf('geth', 'anvil'),
  intervalMs: oneOf(1000, 1000, 1000, 4000),
});

/** A network, a config, and what happens to them. */
export const history = fc.record({
  nodes: fc.array(nodeSetup, { minLength: 2, maxLength: 4, size: 'max' }),
  failbackDelayMs: oneOf(1500, 0, null),
  /** With clients of each kind from the start, or with a feed that sleeps. */
  startsBusy: oneOf(false, true, true),
  /** Some promises can be checked only where no block is ever taken back. */
  hasForks: oneOf(true, true, true, false),
  /** Decides how long each message takes. */
  jitter: fc.nat(999),
  steps: fc.array(step, { maxLength: 30, size: 'max' }),
});

type Drawn<A> = A extends fc.Arbitrary<infer T> ? T : never;
export type History = Drawn<typeof history>;
export type Action = Drawn<typeof action>;
export type NodeSetup = Drawn<typeof nodeSetup>;
