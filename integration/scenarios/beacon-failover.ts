import { afterAll, beforeAll, expect, it } from 'vitest';
import { EventClient } from '../../test/kit/clients.js';
import { Config } from '../../test/kit/config.js';
import { ADMIN_TOKEN, startDaemon, type Daemon, type LaunchDaemon } from '../../test/kit/daemon.js';
import type { Program } from '../../test/kit/process.js';
import {
  BeaconNetwork,
  SLOTS_PER_EPOCH,
  VALIDATORS,
  type BeaconNode,
  type LaunchLodestar,
} from '../../test/kit/real/beacon-network.js';
import { DutyGate } from '../../test/kit/real/duty-gate.js';
import { Relay } from '../../test/kit/real/relay.js';
import { until } from '../../test/kit/until.js';
import { printLogOnFailure } from './print-log-on-failure.js';

// Lodestar 1.5.1 takes one `topics` parameter for each topic, and no list with commas.
const TOPICS = [['head', 'block', 'finalized_checkpoint'].join('&topics=')];
const PER_SLOT = VALIDATORS / SLOTS_PER_EPOCH;
// Epoch 0 is left for everything to start. The chain first finalizes at slot 32.
const FIRST_SLOT = 8;
/** From and to. */
const HANG_SLOTS = [9, 17] as const;
const KILL_SLOT = 19;
const LAST_SLOT = 35;
const SLOTS = Array.from({ length: LAST_SLOT - FIRST_SLOT + 1 }, (_, index) => FIRST_SLOT + index);
/** From and to: up to an epoch's first slot, across the kill, and across the first finalization. */
const OUTAGES = [
  [13, 16],
  [18, 21],
  [30, 33],
] as const;

interface Attestation {
  readonly aggregation_bits: string;
  readonly data: { readonly slot: string };
}

const clConfig = (nodes: readonly { name: string; url: string }[], intervalMs: number): Config =>
  new Config({ 'global.health_check_interval_ms': intervalMs }).add(
    nodes.map(({ name, url }) => ({ name, url, layer: 'cl' })),
  );

/**
 * One run of a real chain, which the tests then examine. A validator and an event stream go through
 * a daemon whose active node first hangs on duty calls, and whose next one is killed. Another daemon loses both nodes for some slots at a time,
 * so that it has to rebuild events.
 */
export function beaconFailover(launchLodestar?: LaunchLodestar, launch?: LaunchDaemon): void {
  const closers: (() => unknown)[] = [];
  const problems: string[] = [];
  let network: BeaconNetwork;
  let survivor: BeaconNode;
  let validator: Program;
  let daemons: Record<'steady' | 'interrupted', Daemon>;
  let streams: Record<'own' | 'steady' | 'interrupted', EventClient>;
  let gate: DutyGate;
  let activeAtHang: string | null;
  let activeBefore: string | null;

  const keep = <T extends { close(): unknown }>(resource: T): T => {
    closers.unshift(() => resource.close());
    return resource;
  };
  const wait = (what: string, check: () => boolean) =>
    until(check, what, { timeoutMs: 40 * network.slotSeconds * 1000, program: validator });
  const hasHead = (stream: EventClient, slot: number) => () =>
    Number(stream.of('head').at(-1)?.slot) >= slot;
  const counted = (data: Record<string, unknown>) => SLOTS.includes(Number(data.slot));
  const slotsLogged = (message: string, suffix = '') =>
    [...validator.output.matchAll(new RegExp(`${message} slot=(\\d+)${suffix}`, 'g'))]
      .map(([, slot]) => Number(slot))
      .filter((slot) => SLOTS.includes(slot));
  const stateRootOf = async (root: unknown) => {
    type Header = { header: { message: { state_root: string } } };
    const { header } = await network.get<Header>(survivor, `/eth/v1/beacon/headers/${root}`);
    return header.message.state_root;
  };
  const missedAggregates = () => {
    const published = slotsLogged('Published aggregateAndProofs');
    return slotsLogged('Aggregating attestations').filter((slot) => !published.includes(slot));
  };

  beforeAll(async () => {
    network = keep(await BeaconNetwork.plan(launchLodestar));
    const nodes = await network.startNodes();
    survivor = nodes[1];
    gate = keep(await DutyGate.before(nodes[0], 'hanging'));
    const config = clConfig([gate, ...nodes], 1000).set('admin.token', ADMIN_TOKEN);
    const steady = keep(await startDaemon({ config, launch }));
    validator = await network.startValidator(`${steady.url}/cl`);
    const relays = (await Promise.all(nodes.map((node) => Relay.to(node)))).map(keep);
    const interrupted = keep(await startDaemon({ config: clConfig(relays, 250), launch }));
    daemons = { steady, interrupted };
    await Promise.all([steady.allHealthy(), interrupted.allHealthy()]);
    const listen = (url: string) =>
      keep(new EventClient(url, TOPICS, (problem) => problems.push(`${url}: ${problem}`)));
    streams = {
      own: listen(survivor.url),
      steady: listen(`${steady.url}/cl`),
      interrupted: listen(interrupted.url),
    };

    const interrupt = async (): Promise<void> => {
      for (const [from, to] of OUTAGES) {
        await wait(`slot ${from}`, hasHead(streams.own, from));
        for (const relay of relays) relay.cut();
        await wait(`slot ${to}`, hasHead(streams.own, to));
        for (const relay of relays) relay.mend();
      }
    };
    const hang = async (): Promise<void> => {
      await wait('the hang', () => network.clock >= HANG_SLOTS[0] - 0.1);
      activeAtHang = (await steady.status()).cl_active;
      gate.hangs = true;
      // It may or may not have been ejected by then, and the kill needs the next node to serve.
      await wait('the end of the hang', () => network.clock >= HANG_SLOTS[1] - 0.1);
      await steady.admin('cl/hanging/drain');
    };
    // Between a slot's attestations and their aggregation: the new node did not collect them.
    const kill = async (): Promise<void> => {
      await wait(`slot ${KILL_SLOT}`, () => network.clock >= KILL_SLOT + 0.55);
      activeBefore = (await steady.status()).cl_active;
      await nodes[0].program.kill();
    };
    await Promise.all([interrupt(), hang(), kill()]);
    for (const stream of Object.values(streams)) {
      const isDone = hasHead(stream, LAST_SLOT + 2);
      await wait('the last slot', () => problems.length > 0 || isDone());
    }
  }, 900_000);

  afterAll(async () => {
    for (const close of closers) await close();
  });

  it('moves to the other node when the active one is killed', async () => {
    printLogOnFailure('vixy', daemons.steady.program);
    expect(activeBefore).toBe('lodestar-1');
    expect((await daemons.steady.status()).cl_active).toBe('lodestar-2');
  });

  it('fails no duty while the serving node hangs on duty calls', () => {
    printLogOnFailure('the validator', validator);
    expect(activeAtHang).toBe('hanging');
    for (const route of ['validator/blocks', 'attestation_data', 'pool/attestations']) {
      expect(gate.held.join(' ')).toContain(route);
    }
    const hung = SLOTS.filter((slot) => slot >= HANG_SLOTS[0] && slot < HANG_SLOTS[1]);
    const hungIn = (message: string, suffix = '') =>
      slotsLogged(message, suffix).filter((slot) => hung.includes(slot));
    expect(hungIn('Published aggregateAndProofs')).toEqual(hung);
    // On a busy machine Lodestar skips a slot's sync duties when the last slot's ran over. It also
    // signs equal contributions for one validator's seats, which its nodes call duplicates.
    expect(hungIn('Published SyncCommitteeMessage')).not.toEqual([]);
    expect(hungIn('Published SyncCommitteeContribution')).not.toEqual([]);
    expect(hungIn('Error \\w+ \\w+', '\\b(?!.*(?:Duplicate|Multiple errors))')).toEqual([]);
  });

  it('lets the validator propose in every slot', async () => {
    printLogOnFailure('the validator', validator);
    for (const slot of SLOTS) {
      const header = network.get(survivor, `/eth/v1/beacon/headers/${slot}`);
      expect(await header).toMatchObject({ header: { message: { slot: String(slot) } } });
    }
    expect(slotsLogged('Published block')).toEqual(SLOTS);
  });

  it('lets the validator publish every attestation', () => {
    printLogOnFailure('the validator', validator);
    expect(slotsLogged('Published attestations', `, count=${PER_SLOT}`)).toEqual(SLOTS);
  });

  it('gets every vote into the chain, unless its aggregate was missed at the kill', async (test) => {
    const votes = new Map<number, number>();
    for (const slot of [...SLOTS, LAST_SLOT + 1, LAST_SLOT + 2]) {
      const path = `/eth/v1/beacon/blocks/${slot}/attestations`;
      for (const { data, aggregation_bits } of await network.get<Attestation[]>(survivor, path)) {
        const voted = Number(data.slot);
        votes.set(voted, (votes.get(voted) ?? 0) | Number(aggregation_bits));
      }
    }
    // A bit for each member of the slot's one committee, and one that marks the list's end.
    const incomplete = SLOTS.filter((slot) => votes.get(slot) !== 2 ** (PER_SLOT + 1) - 1);
    const missed = missedAggregates();
    await test.annotate(
      `${network.slotSeconds} s slots; aggregates missed: ${missed.length} of ${SLOTS.length}; ` +
        `slots with a vote that is not in the chain: ${incomplete.length}`,
    );
    expect(slotsLogged('Aggregating attestations')).toEqual(SLOTS);
    expect(missed.filter((slot) => slot !== KILL_SLOT)).toEqual([]);
    expect(incomplete.filter((slot) => !missed.includes(slot))).toEqual([]);
  });

  for (const kind of ['steady', 'interrupted'] as const) {
    it(`gives the ${kind} stream each block and checkpoint once, as the node has them`, async () => {
      printLogOnFailure('vixy', daemons[kind].program);
      const { own, [kind]: proxied } = streams;
      expect(problems).toEqual([]);
      expect(proxied.of('block').filter(counted)).toEqual(own.of('block').filter(counted));
      expect(own.of('finalized_checkpoint')).toHaveLength(1);
      const [checkpoint = {}] = own.of('finalized_checkpoint');
      // Lodestar names a later state. A rebuilt event has the block's own, as on Lighthouse.
      const state = kind === 'steady' ? checkpoint.state : await stateRootOf(checkpoint.block);
      expect(proxied.of('finalized_checkpoint')).toEqual([{ ...checkpoint, state }]);
    });
  }

  it('gives the steady stream every head across the kill', () => {
    const { own, steady } = streams;
    expect(steady.of('head').filter(counted)).toEqual(own.of('head').filter(counted));
  });

  it("rebuilds head events that equal the node's own", async (test) => {
    const heads = streams.interrupted.of('head').filter(counted);
    const slots = heads.map((head) => head.slot);
    expect(heads).toEqual(streams.own.of('head').filter((head) => slots.includes(head.slot)));
    // The node sent these while the daemon was cut off, so they cannot have been passed on.
    const rebuilt = OUTAGES.map(([, to]) => String(to)).filter((slot) => slots.includes(slot));
    await test.annotate(`rebuilt heads: slots ${rebuilt.join(', ')}`);
    expect(rebuilt).not.toEqual([]);
  });

  it('passes an SSZ state and an error as the node gives them', async () => {
    const read = async (url: string) => {
      const response = await fetch(url, { headers: { accept: 'application/octet-stream' } });
      const body = Buffer.from(await response.arrayBuffer()).toString('hex');
      return { status: response.status, type: response.headers.get('content-type'), body };
    };
    for (const [path, status] of [
      ['/eth/v2/debug/beacon/states/32', 200],
      ['/eth/v1/beacon/headers/9999', 404],
    ] as const) {
      const own = await read(survivor.url + path);
      expect(own.status).toBe(status);
      expect(await read(`${daemons.steady.url}/cl${path}`)).toEqual(own);
    }
  });
}
