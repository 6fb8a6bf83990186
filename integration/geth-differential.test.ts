// The same generated calls, batches and filters go to one complete geth and to the proxy before a
// mixed pool, while the pool's nodes are killed. The answers are equal, or the proxy's is an error.
import fc from 'fast-check';
import { keccak256, toHex } from 'viem';
import { privateKeyToAddress } from 'viem/accounts';
import { expect, it, onTestFinished } from 'vitest';
import { HttpClient, rpc } from '../test/kit/clients.js';
import { Config } from '../test/kit/config.js';
import { startDaemon } from '../test/kit/daemon.js';
import { devKey } from '../test/kit/real/dev-key.js';
import { ElNetwork } from '../test/kit/real/el-network.js';
import { geth } from '../test/kit/real/geth.js';
import { gethTool } from '../test/kit/real/tools.js';
import { until } from '../test/kit/until.js';
import { describeWith } from './scenarios/describe-with.js';
import { printLogOnFailure } from './scenarios/print-log-on-failure.js';

const SETTINGS = { 'global.health_check_interval_ms': 250, 'global.failback_delay_ms': 500 };
/** A geth that is no archive keeps the state of 128 blocks. */
const BLOCKS = 140;
const MESSAGES_PER_ROUND = 40;
const TICKER = privateKeyToAddress(devKey(9));

/** Single calls and batches of up to 25, about any part of the chain and a little beyond it. */
function messages({ blocks, height, contract }) {
  const number = fc.oneof(fc.integer({ min: 2, max: 12 }), fc.integer({ min: 2, max: height }));
  const tag = fc.constantFrom('latest', 'safe', 'finalized', 'earliest', toHex(height + 1));
  const block = fc.oneof({ arbitrary: number.map((n) => toHex(n)), weight: 3 }, tag);
  const orUnknown = (known) =>
    fc.oneof(
      { arbitrary: known, weight: 5 },
      number.map((n) => keccak256(toHex(n))),
    );
  const blockHash = orUnknown(number.map((n) => blocks[n].hash));
  const transaction = orUnknown(number.map((n) => keccak256(blocks[n].transactions[0])));
  const address = fc.constantFrom(contract, TICKER);
  const range = fc.record({ address, fromBlock: number.map((n) => toHex(n)), toBlock: block });
  const call = (method, ...params) =>
    fc.tuple(...params).map((values) => ({ jsonrpc: '2.0', method, params: values }));
  const one = fc.oneof(
    call('eth_blockNumber'),
    call('eth_getBlockByNumber', block, fc.boolean()),
    call('eth_getBlockByHash', blockHash, fc.boolean()),
    call('eth_getBlockReceipts', block),
    call('eth_getBlockTransactionCountByNumber', block),
    call('eth_getTransactionByHash', transaction),
    call('eth_getRawTransactionByHash', transaction),
    call('eth_getTransactionReceipt', transaction),
    call('eth_getBalance', address, block),
    call('eth_getTransactionCount', address, block),
    call('eth_call', fc.record({ to: address }), block),
    call('eth_getLogs', range),
    call('eth_getLogs', fc.record({ address, blockHash })),
    call('debug_getRawHeader', block),
    call('debug_getRawTransaction', transaction),
    call('debug_traceTransaction', transaction, fc.constant({ tracer: 'callTracer' })),
  );
  const batch = fc.array(one, { minLength: 1, maxLength: 25, size: 'max' });
  return fc.oneof(
    { arbitrary: one.map((single) => ({ ...single, id: 0 })), weight: 3 },
    batch.map((calls) => calls.map((each, id) => ({ ...each, id }))),
  );
}

/** The replies to a message, in the order of their ids. */
async function post(client, path, message) {
  const headers = { 'content-type': 'application/json' };
  const body = JSON.stringify(message);
  const response = await client.request(path, { method: 'POST', headers, body });
  return [response.json()].flat().sort((a, b) => a.id - b.id);
}

describeWith([gethTool], 'a mixed pool of geth nodes', () => {
  it('answers as one complete geth does, or with an error', { timeout: 400_000 }, async (test) => {
    const flags = [
      ['--gcmode', 'archive', '--state.scheme', 'hash'],
      ['--history.transactions', '8'],
      ['--http.api', 'eth,net,web3'],
      ['--gcmode', 'archive', '--state.scheme', 'hash', '--rpc.batch-request-limit', '10'],
    ];
    const network = await ElNetwork.start(geth, { flags });
    onTestFinished(() => network.close());
    const [complete, pruned, noDebug, archive] = network.nodes;
    network.builder = complete;
    await network.mine(BLOCKS);
    const old = keccak256(network.blocks[2].transactions[0]);
    const isForgotten = async () =>
      (await rpc(pruned.url, 'eth_getTransactionReceipt', [old])) === null;
    await until(isForgotten, 'geth to drop its old index');
    await expect(rpc(pruned.url, 'eth_getBalance', [TICKER, '0x2'])).rejects.toThrow(/state|trie/);

    const config = new Config(SETTINGS).add([pruned, noDebug]).add([archive], 'backup');
    const daemon = await startDaemon({ config: config.setFor(archive, 'archive', true) });
    onTestFinished(() => daemon.close());
    printLogOnFailure('vixy', daemon.program);
    await daemon.allHealthy();
    const direct = new HttpClient(complete.url);
    onTestFinished(() => direct.close());
    const onBoth = (ask) => Promise.all([complete.url, `${daemon.url}/el`].map(ask));

    const filters = await Promise.all(
      [['eth_newBlockFilter'], ['eth_newFilter', { address: network.contract }]].map(
        ([method, ...params]) => onBoth((url) => rpc(url, method, params)),
      ),
    );
    const changes = filters.map(() => [[], []]);
    async function pollFilters() {
      for (const [at, ids] of filters.entries()) {
        await onBoth(async (url, side) => {
          changes[at][side].push(...(await rpc(url, 'eth_getFilterChanges', [ids[side]])));
        });
      }
      return changes.map(([, proxy]) => proxy);
    }

    let [seed, compared] = [0, 0];
    /** Adds a block, and compares. `fault` strikes half-way. Gives the proxy's own errors. */
    async function round(fault = async () => {}) {
      await network.mine();
      await network.finalize({ safe: network.height - 4, finalized: network.height - 8 });
      const errors = [];
      const compare = async (message) => {
        const [expected, got] = await Promise.all([
          post(direct, '/', message),
          post(daemon.http, '/el', message),
        ]);
        expect(got.map(({ id }) => id)).toEqual(expected.map(({ id }) => id));
        for (const [id, call] of [message].flat().entries()) {
          compared++;
          if (!got[id].error) expect(got[id], JSON.stringify(call)).toEqual(expected[id]);
          else if (!expected[id].error) errors.push(`${call.method}: ${got[id].error.message}`);
        }
      };
      const all = fc.sample(messages(network), { seed: ++seed, numRuns: MESSAGES_PER_ROUND });
      for (let at = 0; at < all.length; at += 4) {
        const strikes = at === MESSAGES_PER_ROUND / 2;
        await Promise.all([...all.slice(at, at + 4).map(compare), strikes && fault()]);
      }
      await expect
        .poll(
          async () => {
            await pollFilters();
            return changes.every(([expected, got]) => got.length >= expected.length);
          },
          { timeout: 30_000 },
        )
        .toBe(true);
      for (const [expected, got] of changes) expect(got).toEqual(expected);
      return errors;
    }

    // While the archive node is up, the pool can answer everything.
    expect(await round()).toEqual([]);
    expect(await round()).toEqual([]);
    const withoutArchive = [...(await round(() => archive.kill())), ...(await round())];
    expect(withoutArchive).not.toEqual([]);
    await archive.start();
    await network.sync();
    await daemon.allHealthy();
    expect(await round(() => pruned.kill())).toEqual([]);
    expect(await round()).toEqual([]);
    expect(await round(() => noDebug.kill())).toEqual([]);
    expect(await round()).toEqual([]);
    expect(changes.map(([, got]) => got.length)).toEqual([8, 16]);
    await test.annotate(`${compared} calls compared, ${withoutArchive.length} of them errors`);
  });
});
