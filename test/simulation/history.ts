// Draws histories: a layer's nodes, a config, and steps. In a storm anything happens to any node, a
// step at a time, and to the proxy's own processes and their store. In a trial at most one node has faults, under steady traffic, so that more can be
// demanded of the proxy.

import fc from 'fast-check';

const oneOf = fc.constantFrom;
const between = (min: number, max: number) => fc.integer({ min, max });

/** Taken modulo the number there is. `active` is whichever node is active when the step comes. */
const node = oneOf<'active' | number>('active', 'active', 'active', 0, 1, 2, 3);
const client = fc.nat(7);
/** Which of the criteria in `stream-checks.ts`. */
const criteria = fc.nat(3);

/** What a node does to everything but probes. */
const sickness = oneOf(
  'hangs',
  'hangs on 1 in 5',
  'is 800 ms late',
  'is 5 s late',
  'fails 9 in 10',
  'times out',
  'gives a web page',
  429,
  503,
  522,
);

function act<const K extends string, T extends object>(
  kind: K,
  weight: number,
  fields: { [F in keyof T]: fc.Arbitrary<T[F]> },
) {
  const arbitrary = fc.record(fields).map((drawn) => ({ kind, ...(drawn as T) }));
  return { weight, arbitrary };
}

const mine = act('mine', 20, { blocks: oneOf<number>(1, 1, 1, 2, 3, 9) });
const reorg = act('reorg', 6, { depth: between(1, 3), gain: oneOf(1, 0, 2, -1) });
const look = act('call', 8, { what: oneOf('height', 'tags'), hangsUp: oneOf(false) });
const mend = act('mend', 9, { node: fc.nat(3) });
const call = act('call', 12, {
  what: oneOf('read', 'unsafe', 'raw', 'height', 'logs', 'batch', 'unsafe batch', 'burst'),
  hangsUp: oneOf(false, false, false, false, true),
});

const faults = [
  /** With 99 blocks it is a stall. */
  act('lag', 4, { node, blocks: oneOf(99, 1, 3, 8, 99) }),
  /** A fork that `grows` gets a block whenever the chain does. */
  act('fork', 4, { node, depth: between(0, 2), length: oneOf(1, 2, 3, 40), grows: fc.boolean() }),
  act('claim a height', 1, { node, blocks: oneOf(40, 5000) }),
  act('sicken', 6, { node, sickness }),
  act('crash', 5, { node, loses: oneOf(0, 0, 2) }),
  act('freeze', 3, { node }),
  /** As a balancer whose backends are up to two blocks apart. */
  act('wobble', 2, { node }),
  act('stop finalizing', 2, { node }),
] as const;

/** `cut` and `deaf` hit one replica's link: it cannot connect, or gets no replies. */
const storeFault = oneOf('kill', 'freeze', 'empty', 'cut', 'deaf');
const replica = fc.nat(2);

const action = fc.oneof(
  mine,
  reorg,
  act('undo reorg', 2, {}),

  ...faults,
  act('outrun', 3, { blocks: between(1, 3) }),
  act('join a fork', 1, { node }),
  act('mute', 3, { node }),
  act('cut', 2, { node }),
  act('slow', 3, { node, ms: oneOf(40, 400, 1200, 2600) }),
  mend,

  act('drain', 3, { node, force: fc.boolean() }),
  act('undrain', 2, { node: fc.nat(3) }),
  act('pin', 2, { node: fc.nat(3) }),
  act('unpin', 1, {}),
  act('reload', 1, { without: fc.uniqueArray(node, { maxLength: 2 }) }),

  act('restart the proxy', 4, { replica, diesAfterMs: oneOf(null, null, null, 0, 3, 40) }),
  act('crash the proxy', 2, { replica }),
  act('break the store', 2, { replica, fault: storeFault }),
  act('mend the store', 3, {}),

  act('join', 8, {
    as: oneOf('heads', 'logs', 'block filter', 'log filter', 'pending'),
    criteria,
  }),
  act('leave', 3, { client }),
  act('poll', 6, {}),
  call,
  look,
  act('call and crash', 3, { what: oneOf('raw', 'unsafe', 'logs') }),
);

/** Clients read at a steady rate for so many blocks. */
const traffic = oneOf(
  { blocks: 3, blockMs: 1000 },
  { blocks: 9, blockMs: 1000 },
  { blocks: 12, blockMs: 250 },
  { blocks: 4, blockMs: 3000 },
  { blocks: 2, blockMs: 12_000 },
);

/** No pause lets the next step race with this one; the long ones outlast a failover. */
const pauseMs = oneOf(0, 0, 1, 3, 20, 150, 600, 1200, 3200);
const seldom = fc.oneof({ weight: 60, arbitrary: fc.constant(null) }, traffic);
const stormStep = fc.record({ action, pauseMs, traffic: seldom });
const trialAction = fc.oneof(
  ...faults,
  ...[mine, reorg, mend, call].map((one) => ({ ...one, weight: 2 })),
);
const trialStep = fc.record({ action: trialAction, pauseMs, traffic: fc.option(traffic) });

const nodeSetup = fc.record({
  isBackup: oneOf(false, false, true),
  hasSocket: oneOf(true, true, true, false),
  dialect: oneOf('geth', 'anvil'),
  intervalMs: oneOf(1000, 1000, 1000, 4000),
});

const setup = {
  layer: oneOf('el', 'el', 'el', 'cl'),
  nodes: fc.array(nodeSetup, { minLength: 2, maxLength: 4, size: 'max' }),
  failbackDelayMs: oneOf(1500, 0, null),
  /** With clients of each kind from the start, or with a feed that sleeps. */
  startsBusy: oneOf(false, true, true),
  /** Some promises can be checked only where no block is ever taken back. */
  hasForks: oneOf(true, true, true, false),
  /** Decides how long each message takes. */
  jitter: fc.nat(999),
};

const storm = fc.record({
  ...setup,
  replicas: oneOf(1, 1, 1, 2, 3),
  victim: fc.constant(null),
  steps: fc.array(stormStep, { maxLength: 30, size: 'max' }),
});

const trial = fc.record({
  ...setup,
  replicas: oneOf(1),
  /** Every step that names a node hits this one. */
  victim: oneOf(0, 0, 0, 1, 2, 3),
  steps: fc.array(trialStep, { minLength: 1, maxLength: 3, size: 'max' }),
});

export const history = fc.oneof({ weight: 4, arbitrary: storm }, trial);

type Drawn<A> = A extends fc.Arbitrary<infer T> ? T : never;
export type History = Drawn<typeof history>;
export type Action = Drawn<typeof action>;
export type NodeSetup = Drawn<typeof nodeSetup>;
export type Sickness = Drawn<typeof sickness>;
export type StoreFault = Drawn<typeof storeFault>;
export type Traffic = Drawn<typeof traffic>;
