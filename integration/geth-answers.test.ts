// True answers from unlike geth nodes: never back in time, and never empty by ignorance.
import { keccak256, toHex, zeroAddress } from 'viem';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { rpc } from '../test/kit/clients.js';
import { Config } from '../test/kit/config.js';
import { startDaemon } from '../test/kit/daemon.js';
import { ElNetwork } from '../test/kit/real/el-network.js';
import { geth } from '../test/kit/real/geth.js';
import { gethTool } from '../test/kit/real/tools.js';
import { until } from '../test/kit/until.js';
import { describeWith } from './scenarios/describe-with.js';
import { printLogOnFailure } from './scenarios/print-log-on-failure.js';

const SETTINGS = { 'global.health_check_interval_ms': 250, 'global.failback_delay_ms': 500 };

describeWith([gethTool], 'before unlike geth nodes', () => {
  let network, pruned, noDebug, archive;
  const txOf = (height) => keccak256(network.blocks[height].transactions[0]);

  beforeAll(async () => {
    const flags = [
      ['--history.transactions', '4'],
      ['--http.api', 'eth,net,web3'],
      ['--gcmode', 'archive', '--rpc.batch-request-limit', '10'],
    ];
    network = await ElNetwork.start(geth, { flags });
    [pruned, noDebug, archive] = network.nodes;
    await network.mine(18);
  });
  afterAll(() => network?.close());

  /** The last node is the backup. */
  async function start(nodes, edit = () => {}) {
    const config = new Config(SETTINGS).add(nodes.slice(0, -1)).add(nodes.slice(-1), 'backup');
    edit(config);
    const daemon = await startDaemon({ config });
    onTestFinished(() => daemon.close());
    printLogOnFailure('vixy', daemon.program);
    await daemon.allHealthy();
    const ask = (method, ...params) => rpc(`${daemon.url}/el`, method, params);
    const attempts = (node, outcome) =>
      daemon.metric('vixy_attempts_total', { node: node.name, origin: 'client', outcome });
    const active = (node) =>
      until(async () => (await daemon.status()).el_active === node.name, `${node.name} to serve`);
    return { daemon, ask, attempts, active };
  }

  async function killUntilTestEnds(node) {
    await node.kill();
    onTestFinished(() => node.start().then(() => network.sync()));
  }

  it('an old receipt comes from the archive node, which a polled one reaches once', async () => {
    const old = txOf(2);
    const isForgotten = async () =>
      (await rpc(pruned.url, 'eth_getTransactionReceipt', [old])) === null;
    await until(isForgotten, 'geth to drop its old index');
    const { ask, attempts } = await start([pruned, noDebug, archive], (config) =>
      config.setFor(archive, 'archive', true),
    );
    for (let i = 0; i < 5; i++) {
      expect(await ask('eth_getTransactionReceipt', keccak256('0x01'))).toBeNull();
      expect(await ask('eth_getBlockByNumber', toHex(network.height + 1), false)).toBeNull();
    }
    expect([await attempts(noDebug, 'ok'), await attempts(archive, 'ok')]).toEqual([0, 1]);
    for (const method of ['eth_getTransactionReceipt', 'eth_getTransactionByHash']) {
      expect(await ask(method, old)).toMatchObject({ blockNumber: '0x2' });
    }
    const raw = await ask('eth_getRawTransactionByHash', old);
    expect(raw).toBe(network.blocks[2].transactions[0]);
  });

  it('a method goes to the node that has it, and a batch is split to its limit', async () => {
    const { daemon, ask, attempts } = await start([noDebug, archive]);
    for (let i = 0; i < 3; i++) expect(await ask('debug_getRawHeader', '0x1')).toMatch(/^0x/);
    expect(await attempts(noDebug, 'missing_data')).toBe(1);

    const calls = Array.from({ length: 20 }, (_, id) => {
      return { jsonrpc: '2.0', id, method: 'debug_getRawHeader', params: [toHex(id)] };
    });
    const headers = { 'content-type': 'application/json' };
    const request = { method: 'POST', headers, body: JSON.stringify(calls) };
    for (let i = 0; i < 2; i++) {
      const replies = (await daemon.http.request('/el', request)).json();
      const hashes = replies.map(({ result }) => keccak256(result));
      expect(hashes).toEqual(network.blocks.slice(0, 20).map(({ hash }) => hash));
    }
    // Three single calls, one refusal, and two parts of each batch.
    expect(await attempts(archive, 'ok')).toBe(8);
  });

  it('reads go to the backup while the next primary is two blocks behind', async () => {
    const { ask, active } = await start([pruned, noDebug, archive], (config) =>
      config.set('global.max_el_lag_blocks', 20),
    );
    noDebug.isIsolated = true;
    onTestFinished(() => void (noDebug.isIsolated = false));
    await network.mine(2);
    const height = toHex(network.height);
    const receipt = await ask('eth_getTransactionReceipt', txOf(network.height));
    expect(receipt.blockNumber).toBe(height);
    await killUntilTestEnds(pruned);
    for (let i = 0; i < 30; i++) {
      expect(await ask('eth_call', { to: zeroAddress }, height)).toBe('0x');
      expect(await ask('eth_getTransactionReceipt', receipt.transactionHash)).toEqual(receipt);
      expect((await ask('eth_getBlockByNumber', 'latest', false)).number).toBe(height);
      expect(await ask('eth_blockNumber')).toBe(height);
    }
    noDebug.isIsolated = false;
    await network.sync();
    await active(noDebug);
  });

  it('`finalized` does not fall at a switch, which prefers the node that has it', async () => {
    await network.finalize({ safe: 3, finalized: 2 });
    await network.finalize({ safe: 17, finalized: 16 }, [pruned, archive]);
    const { daemon, ask, active } = await start([pruned, noDebug, archive], (config) =>
      config.set('admin.token', 'a-token-for-this-test'),
    );
    const seen = () =>
      Promise.all([
        ask('eth_getBlockByNumber', 'finalized', false),
        ask('eth_getLogs', { fromBlock: 'finalized', toBlock: 'safe' }),
      ]);
    const before = await seen();
    expect([before[0].number, before[1].length]).toEqual(['0x10', 4]);
    await killUntilTestEnds(pruned);
    expect(await seen()).toEqual(before);
    await active(archive);
    await daemon.admin(`el/${archive.name}/drain`, 'a-token-for-this-test');
    await active(noDebug);
    expect(await seen()).toEqual(before);
  });

  it('`debug_setHead` through the proxy is followed at once', async () => {
    const { ask } = await start([pruned, archive]);
    expect(await ask('eth_blockNumber')).toBe(toHex(network.height));
    await ask('debug_setHead', toHex(network.height - 1));
    expect(await ask('eth_blockNumber')).toBe(toHex(network.height - 1));
  });
});
