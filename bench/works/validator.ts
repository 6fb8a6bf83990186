// A scripted validator on the wall clock. Each fault and contender gets a network of its own, and all
// run side by side, because they mostly sleep. If vixy loses a duty or delays one too much, the work
// fails.

import { setTimeout as delay } from 'node:timers/promises';
import { systemClock } from '../../src/lib/clock.js';
import { EventClient, HttpClient } from '../../test/kit/clients.js';
import {
  FAULTS,
  StakingNetwork,
  type Fault,
  type Proposer,
} from '../../test/kit/staking/network.js';
import { DEADLINES_MS, validate, type BeaconApi } from '../../test/kit/staking/validator.js';
import { PROXIES, startContender } from '../contenders.js';
import { median, type Name, type Results } from '../results.js';
import { portsOf } from '../scripted-nodes.js';
import type { Work } from '../work.js';

const PROPOSERS: readonly Proposer[] = [
  'validator',
  'other',
  'validator',
  'nobody',
  'validator',
  'other',
];
const MAX_ADDED_MS = 20;
const CALLS_PER_ROUND = 20;
const SIGNED = { message: { slot: '1', root: '' } };
const DUTIES: readonly (readonly [name: string, path: string, body?: unknown])[] = [
  ['duty list', '/eth/v1/validator/duties/proposer/3'],
  ['proposal', '/eth/v3/validator/blocks/124'],
  ['attestation data', '/eth/v1/validator/attestation_data?slot=124&committee_index=0'],
  ['sync-committee root', '/eth/v1/beacon/blocks/head/root'],
  ['aggregate', '/eth/v2/validator/aggregate_attestation?slot=124'],
  ['publication', '/eth/v2/beacon/pool/attestations', SIGNED],
];

const DUTY_COUNT =
  PROPOSERS.length * (Object.keys(DEADLINES_MS).length - 1) +
  PROPOSERS.filter((proposer) => proposer === 'validator').length;

function apiAt(url: string): BeaconApi {
  const http = new HttpClient(url);
  return {
    async call(path, body) {
      const { status, text } = await (body ? http.post(path, body) : http.request(path));
      if (status >= 300) throw new Error(`${path}: ${status} ${text}`);
      return text ? (JSON.parse(text) as { data: Record<string, string> }).data : {};
    },
    onHead: function follow(listener) {
      const events = new EventClient(url, ['head']);
      const tell = (): void => listener(Number(events.of('head').at(-1)?.slot));
      const again = (): void => void setTimeout(follow, 1000, listener);
      events.opened.then((response) => response.on('data', tell).on('close', again), again);
    },
  };
}

async function start(name: Name): Promise<{ network: StakingNetwork; url: string }> {
  const network = new StakingNetwork(systemClock);
  for (const { server } of network.nodes) await server.start();
  const { url } = await startContender(name, { cl: portsOf(network.nodes), expectsFaults: true });
  return { network, url };
}

async function runFault(fault: Fault, name: Name, results: Results): Promise<string[]> {
  const { network, url } = await start(name);
  const { problems } = await validate(network, apiAt(url), fault, PROPOSERS);
  const lost = problems.filter((problem) => problem.startsWith('slot ')).length;
  results.add(`the node ${fault}: duties lost or late, %`, name, (lost / DUTY_COUNT) * 100);
  for (const kind of ['block', 'attestation', 'aggregate']) {
    const times = network.gossip.filter((sent) => sent.kind === kind).map(({ ms }) => ms);
    results.add(`the node ${fault}: latest ${kind}, ms into the slot`, name, Math.max(...times));
  }
  return name === 'vixy' ? problems.map((problem) => `the node ${fault}: ${problem}`) : [];
}

export const validator: Work = async (results, { rounds, only }) => {
  const { network, url } = await start('vixy');
  const direct = apiAt(network.nodes[0]?.url ?? '');
  const problems = await measureDelay(results, rounds, direct, apiAt(url));
  const runs = FAULTS.filter((fault) => fault.includes(only)).flatMap((fault, index) =>
    // The faults' slots begin a second apart, so that their duties do not wait for each other.
    PROXIES.map((name) => delay(index * 1000).then(() => runFault(fault, name, results))),
  );
  problems.push(...(await Promise.all(runs)).flat());
  if (problems.length > 0) throw new Error(problems.join('\n'));
};

/** Each round gives the median of some calls, made directly and through the proxy in turn. */
async function measureDelay(
  results: Results,
  rounds: number,
  direct: BeaconApi,
  vixy: BeaconApi,
): Promise<string[]> {
  const problems: string[] = [];
  for (const [name, path, body] of DUTIES) {
    const time = async (api: BeaconApi): Promise<number> => {
      const startedAt = performance.now();
      await api.call(path, body);
      return performance.now() - startedAt;
    };
    const row = `${name}: added ms`;
    for (let round = 0; round < rounds; round++) {
      const added: number[] = [];
      for (let i = 0; i < CALLS_PER_ROUND; i++)
        added.push((await time(vixy)) - (await time(direct)));
      results.add(row, 'vixy', median(added));
    }
    const ms = median(results.samples(row, 'vixy'));
    if (ms > MAX_ADDED_MS) problems.push(`${name} takes ${ms.toFixed(1)} ms longer than directly`);
  }
  return problems;
}
