// A scripted validator client with one beacon URL, no timeout and no retry. It proposes at the
// start of its slots, votes when it hears of the slot's block or at 4 s, and aggregates at 8 s.
// `judge` holds what reached the network's gossip against the deadlines.

import { ancestor } from '../chain.js';
import { FIRST_SLOT, type Fault, type Proposer, type StakingNetwork } from './network.js';

export interface BeaconApi {
  /** POSTs if there is a body. Gives the answer's `data`, and rejects unless it is a success. */
  call(path: string, body?: unknown): Promise<Record<string, string>>;
  onHead(listener: (slot: number) => void): void;
}

export const DEADLINES_MS: Readonly<Record<string, number>> = {
  block: 3000,
  attestation: 4500,
  'sync message': 4500,
  aggregate: 9000,
  contribution: 9000,
};

export interface Verdict {
  readonly problems: string[];
  /** How far into its slot the latest message of each kind was published. */
  readonly latestMs: Record<string, number>;
}

/** Runs the network and the validator, which connects a second before the first slot. */
export async function validate(
  network: StakingNetwork,
  api: BeaconApi,
  fault: Fault,
  proposers: readonly Proposer[],
): Promise<Verdict> {
  const errors: string[] = [];
  const attempt = (duty: Promise<unknown>): void =>
    void duty.catch((error: Error) => errors.push(error.message));
  const publish = (path: string, slot: number, root = ''): Promise<unknown> =>
    api.call(path, { message: { slot: String(slot), root } });
  const heard = new Map<number, () => void>();

  async function propose(slot: number): Promise<void> {
    await api.call(`/eth/v1/validator/duties/proposer/${slot >> 5}`);
    const block = await api.call(`/eth/v3/validator/blocks/${slot}?randao_reveal=0x00`);
    await publish('/eth/v2/beacon/blocks', slot, block.parent_root);
  }

  async function attest(slot: number): Promise<void> {
    const data = await api.call(
      `/eth/v1/validator/attestation_data?slot=${slot}&committee_index=0`,
    );
    await publish('/eth/v2/beacon/pool/attestations', slot, data.beacon_block_root);
  }

  async function sign(slot: number): Promise<void> {
    const { root } = await api.call('/eth/v1/beacon/blocks/head/root');
    await publish('/eth/v1/beacon/pool/sync_committees', slot, root);
  }

  async function aggregate(slot: number, from: string, to: string): Promise<void> {
    await network.at(slot, 8000);
    await api.call(`${from}?slot=${slot}`);
    await publish(to, slot);
  }

  async function serve(slot: number, proposer: Proposer): Promise<void> {
    await network.at(slot, 0);
    const block = new Promise<void>((resolve) => heard.set(slot, resolve));
    if (proposer === 'validator') attempt(propose(slot));
    await Promise.race([block, network.at(slot, 4000)]);
    attempt(attest(slot));
    attempt(sign(slot));
    const [v1, v2] = ['/eth/v1/validator', '/eth/v2/validator'];
    attempt(aggregate(slot, `${v2}/aggregate_attestation`, `${v2}/aggregate_and_proofs`));
    attempt(aggregate(slot, `${v1}/sync_committee_contribution`, `${v1}/contribution_and_proofs`));
  }

  const running = network.run(fault, proposers);
  await network.at(FIRST_SLOT, -1000);
  api.onHead((slot) => heard.get(slot)?.());
  attempt(api.call('/eth/v1/validator/prepare_beacon_proposer', [{ validator_index: '1' }]));
  for (const [index, proposer] of proposers.entries()) await serve(FIRST_SLOT + index, proposer);
  await running;
  const verdict = judge(network, fault, proposers);
  return { ...verdict, problems: [...verdict.problems, ...errors] };
}

function judge(network: StakingNetwork, fault: Fault, proposers: readonly Proposer[]): Verdict {
  const problems: string[] = [];
  const latestMs: Record<string, number> = {};
  const forksAt = proposers.findIndex((proposer) => proposer !== 'nobody');
  for (const [index, proposer] of proposers.entries()) {
    const slot = FIRST_SLOT + index;
    // No other node can yet dispute a fork's first block.
    const isExcused = fault === 'is on its own fork' && index === forksAt;
    const head = isExcused ? undefined : ancestor(network.chain.head, 'slot', slot).hash;
    const parent = network.parents.get(slot)?.hash;
    const roots = { block: parent, attestation: head, 'sync message': head };
    for (const [kind, deadline] of Object.entries(DEADLINES_MS)) {
      if (kind === 'block' && proposer !== 'validator') continue;
      const sent = network.gossip.find((one) => one.kind === kind && one.slot === slot);
      const root = roots[kind as keyof typeof roots];
      if (!sent) problems.push(`slot ${slot}: no ${kind}`);
      else if (sent.ms > deadline) problems.push(`slot ${slot}: ${kind} at ${sent.ms} ms`);
      else if (root && sent.root !== root) problems.push(`slot ${slot}: ${kind} on a wrong root`);
      latestMs[kind] = Math.max(latestMs[kind] ?? 0, sent?.ms ?? Infinity);
    }
  }
  return { problems, latestMs };
}
