// What geth's own WebSocket does, held against the proxy's: receipts, a finite trace, a large call.
import { keccak256, parseGwei, toHex, zeroAddress } from 'viem';
import { privateKeyToAccount } from 'viem/accounts';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { rpc, SocketClient } from '../test/kit/clients.js';
import { Config } from '../test/kit/config.js';
import { startDaemon } from '../test/kit/daemon.js';
import { devKey } from '../test/kit/real/dev-key.js';
import { CHAIN_ID } from '../test/kit/real/dialect.js';
import { ElNetwork } from '../test/kit/real/el-network.js';
import { geth } from '../test/kit/real/geth.js';
import { gethTool } from '../test/kit/real/tools.js';
import { until } from '../test/kit/until.js';
import { describeWith } from './scenarios/describe-with.js';

describeWith([gethTool], "geth's WebSocket through the proxy", () => {
  let network, daemon, first, second, third;
  async function connect({ url }) {
    const socket = await SocketClient.connect(url.replace('http', 'ws'));
    onTestFinished(() => socket.close());
    return socket;
  }
  const active = (node) =>
    until(async () => (await daemon.status()).el_active === node.name, node.name);

  beforeAll(async () => {
    network = await ElNetwork.start(geth);
    [first, second, third] = network.nodes;
    await network.mine(3);
    const config = new Config({ 'global.health_check_interval_ms': 250 }).add(network.nodes);
    daemon = await startDaemon({ config });
    await daemon.allHealthy();
  });
  afterAll(() => Promise.all([daemon?.close(), network?.close()]));

  it('answers a call of 6 MB, which the HTTP port refuses', async () => {
    const params = [{ to: zeroAddress, padding: 'x'.repeat(6_000_000) }, 'latest'];
    await expect(rpc(first.url, 'eth_call', params)).rejects.toThrow();
    const expected = await (await connect(first)).result('eth_call', params);
    const socket = await connect(daemon);
    for (let i = 0; i < 2; i++) expect(await socket.result('eth_call', params)).toBe(expected);
  });

  it('gives a filter from `earliest` the logs that geth gives', async () => {
    const logsFrom = async ({ url }) =>
      rpc(url, 'eth_getFilterLogs', [await rpc(url, 'eth_newFilter', [{ fromBlock: 'earliest' }])]);
    const expected = await logsFrom(first);
    expect(expected).toHaveLength(6);
    expect(await logsFrom(daemon)).toEqual(expected);
  });

  it('gives each client the whole of a trace, and no replay at a switch', async () => {
    async function trace(target) {
      const socket = await connect(target);
      const id = await socket.result('debug_subscribe', [
        'traceChain',
        '0x1',
        '0x4',
        { tracer: 'callTracer' },
      ]);
      await until(() => socket.events(id).length === 3, 'the trace');
      return { socket, blocks: socket.events(id) };
    }
    const expected = (await trace(third)).blocks;
    const clients = [await trace(daemon), await trace(daemon)];
    await first.kill();
    await active(second);
    await trace(daemon);
    for (const { socket, blocks } of clients) {
      expect(await socket.result('eth_chainId')).toBe(toHex(CHAIN_ID));
      expect(blocks).toEqual(expected);
    }
  });

  it('gives the receipts that geth gives, also one that is mined during a crash', async () => {
    const fields = { chainId: CHAIN_ID, gas: 21_000n, gasPrice: parseGwei('2'), to: zeroAddress };
    const raw = await privateKeyToAccount(devKey(0)).signTransaction({ ...fields, nonce: 0 });
    async function follow(target) {
      const socket = await connect(target);
      const all = await socket.subscribe('transactionReceipts');
      const named = await socket.subscribe('transactionReceipts', {
        transactionHashes: [keccak256(raw)],
      });
      const blocks =
        target === daemon && (await socket.subscribe('newHeads', { includeTransactions: true }));
      return {
        all: socket.events(all),
        named: socket.events(named),
        blocks: socket.events(blocks),
      };
    }
    await active(second);
    const [direct, proxied] = [await follow(third), await follow(daemon)];
    await network.mine();
    await second.freeze();
    await rpc(third.url, 'eth_sendRawTransaction', [raw]);
    await network.mine(2);
    await second.kill();
    await until(() => direct.all.length === 3 && direct.named.length === 1, "geth's receipts");
    await until(
      () => proxied.all.length >= 3 && proxied.blocks.length >= 3,
      "the proxy's receipts",
    );
    expect([proxied.all, proxied.named]).toEqual([direct.all, direct.named]);
    const whole = ({ hash }) => rpc(third.url, 'eth_getBlockByHash', [hash, true]);
    expect(proxied.blocks).toEqual(await Promise.all(network.blocks.slice(-3).map(whole)));
  });
});
