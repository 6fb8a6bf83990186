import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, it, onTestFinished } from 'vitest';
import { Chain, hashOf } from '../test/kit/chain.js';
import { Config } from '../test/kit/config.js';
import { startDaemon } from '../test/kit/daemon.js';
import { jsonAnswer } from '../test/kit/node-server.js';
import { BeaconNode } from '../test/kit/nodes.js';
import { beaconClientTool } from '../test/kit/real/tools.js';
import { isDutyCall } from '../test/kit/staking/network.js';
import { eventually } from '../test/kit/until.js';
import { describeWith } from './scenarios/describe-with.js';

const PUBLISHED = /beacon\/(pool|blocks$)|and_proofs/;

async function run(argument) {
  const { stdout } = await promisify(execFile)(beaconClientTool.path(), [argument], {
    maxBuffer: 1e8,
  });
  return stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
}

/** The only Lodestar that installs here is older than these routes, so the nodes are scripted. */
async function startNode(name, chain, { block, aggregate, contribution }, hangs = false) {
  const version = { 'eth-consensus-version': 'electra' };
  const typed = (data) => {
    const answer = jsonAnswer({ version: 'electra', data });
    return { ...answer, headers: { ...answer.headers, ...version } };
  };
  const duty = { pubkey: `0x${'01'.repeat(48)}`, validator_index: '1', slot: '101' };
  const committee = {
    committee_index: '0',
    committee_length: '8',
    committees_at_slot: '1',
    validator_committee_index: '0',
  };
  const duties = (item) =>
    jsonAnswer({ dependent_root: hashOf('dependent'), execution_optimistic: false, data: [item] });
  const answers = {
    'duties/proposer': duties(duty),
    'duties/attester': duties({ ...duty, ...committee }),
    liveness: jsonAnswer({ data: [{ index: '1', is_live: true }] }),
    'validator/blocks': {
      status: 200,
      headers: {
        ...version,
        'content-type': 'application/octet-stream',
        'eth-execution-payload-blinded': 'false',
        'eth-execution-payload-value': '40',
        'eth-consensus-block-value': '2',
      },
      body: Buffer.from(block, 'hex'),
    },
    attestation_data: jsonAnswer({ data: aggregate.data }),
    aggregate_attestation: typed(aggregate),
    sync_committee_contribution: jsonAnswer({ data: contribution }),
    and_proofs: { status: 200 },
  };
  const node = new BeaconNode(name, chain);
  node.server.intercept(({ method, path }) =>
    hangs && isDutyCall(method, path)
      ? 'handled'
      : Object.entries(answers).find(([part]) => path.includes(part))?.[1],
  );
  await node.server.start();
  onTestFinished(() => node.server.kill());
  return node;
}

const published = ({ server }) =>
  server.requests
    .filter(({ method, path }) => method === 'POST' && PUBLISHED.test(path))
    .map(({ url, headers, body }) => [
      url,
      headers['content-type'],
      headers['eth-consensus-version'],
      hashOf(body.toString('hex')),
    ])
    .sort();

describeWith([beaconClientTool], 'go-eth2-client', () => {
  it.each([
    ['is sound', false],
    ['hangs on duty calls', true],
  ])(
    'runs its duties as it does directly, when the serving node %s',
    { timeout: 120_000 },
    async (_, hangs) => {
      const [answers] = await run('answers');
      const chain = new Chain({ height: 100 });
      const direct = await startNode('direct', chain, answers);
      const nodes = await Promise.all(
        [...'abc'].map((name) => startNode(name, chain, answers, hangs && name === 'a')),
      );
      const daemon = await startDaemon({ config: new Config().add(nodes) });
      onTestFinished(() => daemon.close());
      await daemon.allHealthy();
      expect((await daemon.status()).cl_active).toBe('a');

      const expected = await run(direct.url);
      expect(expected.filter(({ error }) => error)).toEqual([]);
      expect([expected.length, published(direct).length]).toEqual([15, 5]);
      expect(await run(`${daemon.url}/cl`)).toEqual(expected);
      await eventually(() => {
        for (const node of nodes.slice(1)) expect(published(node)).toEqual(published(direct));
      });
    },
  );
});
