// A scripted validator on the wall clock, through the built daemon. Each fault gets a network and a
// daemon of its own, and all run side by side, because they mostly sleep. A missed deadline, a wrong
// root, or a duty that the proxy delays too much fails the run.

import { setTimeout as delay } from 'node:timers/promises';
import { systemClock } from '../../src/lib/clock.js';
import { EventClient, HttpClient } from '../../test/kit/clients.js';
import { Config } from '../../test/kit/config.js';
import { startDaemon } from '../../test/kit/daemon.js';
import {
  FAULTS,
  StakingNetwork,
  type Fault,
  type Proposer,
} from '../../test/kit/staking/network.js';
import { validate, type BeaconApi } from '../../test/kit/staking/validator.js';
import { median, type Results } from '../results.js';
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

interface Setup {
  readonly network: StakingNetwork;
  readonly url: string;
}

export const validator: Work = async (results, { rounds }) => {
  const closers: (() => unknown)[] = [];

  function apiAt(url: string): BeaconApi {
    const http = new HttpClient(url);
    closers.push(() => http.close());
    return {
      async call(path, body) {
        const { status, text } = await (body ? http.post(path, body) : http.request(path));
        if (status >= 300) throw new Error(`${path}: ${status} ${text}`);
        return text ? (JSON.parse(text) as { data: Record<string, string> }).data : {};
      },
      onHead(listener) {
        const events = new EventClient(url, ['head']);
        const tell = (): void => listener(Number(events.of('head').at(-1)?.slot));
        events.opened.then((response) => response.on('data', tell)).catch(() => {});
        closers.push(() => events.close());
      },
    };
  }

  async function start(): Promise<Setup> {
    const network = new StakingNetwork(systemClock);
    for (const { server } of network.nodes) {
      await server.start();
      closers.push(() => server.kill());
    }
    const daemon = await startDaemon({ config: new Config().add(network.nodes) });
    closers.push(() => daemon.close());
    await daemon.allHealthy();
    if ((await daemon.status()).cl_active !== 'a') throw new Error('"a" does not serve');
    return { network, url: daemon.url };
  }

  async function runFault(fault: Fault, index: number): Promise<string[]> {
    // The networks' slots begin a second apart, so that their duties do not wait for each other.
    await delay(index * 1000);
    const { network, url } = await start();
    const { problems, latestMs } = await validate(network, apiAt(url), fault, PROPOSERS);
    for (const kind of ['block', 'attestation', 'aggregate']) {
      results.add(
        `the node ${fault}: latest ${kind}, ms into the slot`,
        'vixy',
        latestMs[kind] ?? NaN,
      );
    }
    return problems.map((problem) => `the node ${fault}: ${problem}`);
  }

  try {
    const { network, url } = await start();
    const direct = apiAt(network.nodes[0]?.url ?? '');
    const problems = await measureDelay(results, rounds, direct, apiAt(url));
    problems.push(...(await Promise.all(FAULTS.map(runFault))).flat());
    if (problems.length > 0) throw new Error(problems.join('\n'));
  } finally {
    for (const close of closers.reverse()) await close();
  }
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
