// Plays histories. Each ends with every node mended, every client level with the chain, and a shutdown
// that leaves nothing behind. A history that fails is shrunk, and played again with its story told.

import fc from 'fast-check';
import { history, type History, type Traffic } from './history.js';
import type { Counts } from './witness.js';
import { World } from './world.js';

export interface Batch {
  readonly seed: number;
  readonly histories: number;
  /** Plays only this history of the seed, counted from 1. */
  readonly only?: number | undefined;
  /** Notes each violation in a line, and plays on. */
  readonly keepsGoing?: boolean | undefined;
}

export interface BatchResult {
  readonly counts: Counts;
  /** Each says how to repeat it. Without `keepsGoing` there is at most one, shrunk and told in full. */
  readonly failures: readonly string[];
}

export async function runBatch(batch: Batch): Promise<BatchResult> {
  const { seed, histories, only, keepsGoing } = batch;
  const counts: Counts = {};
  const failures: string[] = [];
  let played = (only ?? 1) - 1;
  let hasFailed = false;
  const repeat = (): string => `npm run simulate -- --seed ${seed} --only ${played}`;
  const property = fc.asyncProperty(history, async (drawn) => {
    // Shrinking plays variants of one history, which would distort the counts.
    if (hasFailed) return runHistory(drawn, {});
    played += 1;
    await runHistory(drawn, counts).catch((error: Error) => {
      hasFailed = !keepsGoing;
      if (hasFailed) throw error;
      failures.push(`${repeat()}  # ${error.message.split('\n')[0]}`);
    });
  });
  const which = only === undefined ? { numRuns: histories } : { numRuns: 1, path: `${played}` };
  const run = await fc.check(property, { seed, ...which, unbiased: true });
  const [shrunk] = run.counterexample ?? [];
  if (shrunk === undefined) return { counts, failures };

  const story: string[] = [];
  await runHistory(shrunk, {}, story).catch((error: Error) => story.push(String(error.stack)));
  const failure = [
    ...story,
    `History, shrunk ${run.numShrinks} times: ${JSON.stringify(shrunk)}`,
    `Violation: ${(run.errorInstance as Error).message}`,
    `Repeat with: ${repeat()}`,
  ].join('\n');
  return { counts, failures: [failure] };
}

/** Longer than a node is passed over, and than any call may take. */
const RECOVERY_MS = 45_000;
const FORKING = ['reorg', 'undo reorg', 'fork', 'claim a height'];
const READ_EVERY_MS = 250;
const LOOK_MS = 250;
/** For the round trips that follow a probe. */
const FETCH_MS = 100;

/** Plays one history. Rejects at the first violation. */
export async function runHistory(
  history: History,
  counts: Counts,
  story: string[] | null = null,
): Promise<void> {
  const world = new World(history, counts, story);
  const onRejection = (error: unknown): void =>
    world.witness.require(
      false,
      () => `unhandled: ${error instanceof Error ? error.stack : error}`,
    );
  process.on('unhandledRejection', onRejection);
  try {
    if (history.victim !== null) await warmUp(world);
    if (history.startsBusy) await joinAll(world, history.jitter % 4);
    for (const { action, pauseMs, traffic } of history.steps) {
      if (history.hasForks || !FORKING.includes(action.kind)) world.act(action);
      await world.pass(pauseMs);
      if (traffic) await runTraffic(world, traffic);
    }
    // A step may have left a fault to come.
    await world.pass(2);
    await recover(world);
    await keepUp(world);
    await shutDown(world);
    world.witness.count('histories');
    world.witness.count(
      `histories: ${history.layer} ${history.victim === null ? 'storms' : 'trials'}`,
    );
    world.witness.count('simulated seconds', world.clock.now() / 1000);
  } finally {
    process.off('unhandledRejection', onRejection);
  }
}

/** A trial's faults come to a proxy that knows its nodes, and how long a read takes. */
async function warmUp(world: World): Promise<void> {
  await world.pass(50);
  world.callers.act('burst', false);
  await world.pass(50);
}

async function joinAll(world: World, criteria: number): Promise<void> {
  for (const as of ['heads', 'logs', 'block filter', 'log filter', 'pending'] as const) {
    world.followers.join(as, criteria);
  }
  await world.pass(100);
}

async function runTraffic(world: World, { blocks, blockMs }: Traffic): Promise<void> {
  for (let block = 0; block < blocks; block++) {
    world.act({ kind: 'mine', blocks: 1 });
    world.callers.act((['height', 'logs', 'tags'] as const)[block % 3] ?? 'read', false);
    for (let ms = 0; ms < blockMs; ms += READ_EVERY_MS) {
      world.callers.act('read', false);
      await world.pass(READ_EVERY_MS);
      world.service.checkVictimIsLeft();
    }
  }
}

/** Once every node is mended, every call is answered and every client has the canonical chain. */
async function recover(world: World): Promise<void> {
  const { truth, followers, callers, fleet } = world;
  world.act({ kind: 'mend the store' });
  for (const [node] of world.nodes.entries()) world.act({ kind: 'mend', node });
  const undrainAll = (): void => {
    for (const [node] of world.nodes.entries()) world.act({ kind: 'undrain', node });
  };
  undrainAll();
  const { head } = truth.chain;
  world.act({
    kind: 'mine',
    blocks: Math.max(truth.peak - head.number, truth.peakSlot - head.slot) + 1,
  });

  const problem = (): string | null => {
    if (callers.waiting > 0) return 'a call has no reply';
    if (fleet.isRestarting) return 'a restart has not ended';
    return world.disagreement() ?? followers.shortfall('all');
  };
  const deadline = world.clock.now() + RECOVERY_MS;
  do {
    await world.pass(LOOK_MS);
    // A drain that was on its way, or in a store that was away, may arrive only now.
    if (world.disagreement() !== null) undrainAll();
    if (followers.shortfall('subscribers') === null && callers.waiting === 0) followers.pollAll();
    await world.pass(FETCH_MS);
  } while (problem() !== null && world.clock.now() < deadline);
  world.witness.require(problem() === null, () => `after the faults have ended, ${problem()}`);
}

/** Also behind a mute socket, a subscriber is at most two probe intervals behind. */
async function keepUp(world: World): Promise<void> {
  const { followers, nodes, clock } = world;
  const deadline = clock.now() + 2 * Math.max(...nodes.map(({ setup }) => setup.intervalMs));
  world.act({ kind: 'mine', blocks: 1 });
  do await world.pass(FETCH_MS);
  while (followers.shortfall('subscribers') !== null && clock.now() < deadline);
  const shortfall = followers.shortfall('subscribers');
  world.witness.require(
    shortfall === null,
    () => `two probe intervals after a block, ${shortfall}`,
  );
}

async function shutDown(world: World): Promise<void> {
  const { clock, witness, upstreams } = world;
  await world.pass(0);
  world.fleet.destroy();
  await world.pass(5000);
  const isReleased = upstreams.every(({ isClosed, open }) => isClosed && open === 0);
  witness.require(isReleased, () => 'a connection outlives the proxy');
  witness.require(clock.timers === 0, () => 'a timer outlives the proxy');
  if (witness.violation !== null) throw new Error(witness.violation);
}
