// The geth network's own controls, with no daemon: other tests rely on each of them.
import { keccak256, parseGwei, toHex, zeroAddress } from 'viem';
import { privateKeyToAccount } from 'viem/accounts';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { rpc } from '../test/kit/clients.js';
import { devKey } from '../test/kit/real/dev-key.js';
import { CHAIN_ID } from '../test/kit/real/dialect.js';
import { ElNetwork } from '../test/kit/real/el-network.js';
import { geth } from '../test/kit/real/geth.js';
import { gethTool } from '../test/kit/real/tools.js';
import { describeWith } from './scenarios/describe-with.js';

describeWith([gethTool], 'a geth network', () => {
  let network, first, second, third, fourth;
  const blockOf = (node, at) => rpc(node.url, 'eth_getBlockByNumber', [at, false]);
  const heads = () =>
    Promise.all(network.nodes.map(async (n) => (await blockOf(n, 'latest')).hash));
  const tip = (chain) => chain.blocks.at(-1).hash;

  beforeAll(async () => {
    const flags = [[], ['--gcmode', 'archive'], [], ['--http.api', 'eth,net,web3']];
    network = await ElNetwork.start(geth, { flags });
    [first, second, third, fourth] = network.nodes;
  });
  afterAll(() => network?.close());

  it('gives each node its own flags', async () => {
    const rawHeader = (node) => rpc(node.url, 'debug_getRawHeader', ['latest']);
    expect(await rawHeader(first)).toMatch(/^0x/);
    await expect(rawHeader(fourth)).rejects.toThrow(/does not exist/);
  });

  it('puts chosen nodes on a fork, and brings them back when it loses', async () => {
    await network.mine(3);
    const fork = await network.fork([second, third], 2);
    await fork.mine(5);
    await network.mine();
    expect(fork.height).toBe(network.height + 2);
    expect(await heads()).toEqual([tip(network), tip(fork), tip(fork), tip(network)]);
    await network.rejoin(fork);
    expect(await heads()).toEqual(Array(4).fill(tip(network)));
  });

  it('moves every node onto a fork that wins', async () => {
    const fork = await network.fork([fourth], 1);
    await fork.mine();
    expect(tip(fork)).not.toBe(tip(network));
    await network.adopt(fork);
    expect(await heads()).toEqual(Array(4).fill(tip(fork)));
  });

  it('keeps `safe` and `finalized` for each node apart', async () => {
    await network.mine(4);
    await network.finalize({ safe: 2, finalized: 1 });
    await network.finalize({ safe: 4, finalized: 3 }, [first]);
    await network.mine();
    const marks = (node) =>
      Promise.all(['safe', 'finalized'].map(async (tag) => (await blockOf(node, tag)).number));
    expect([await marks(first), await marks(second)]).toEqual([
      [toHex(4), toHex(3)],
      [toHex(2), toHex(1)],
    ]);
  });

  it("mines another node's transaction only while that node is the builder's peer", async () => {
    network.builder = first;
    onTestFinished(() => void (network.builder = null));
    const send = async (nonce) => {
      const fields = { chainId: CHAIN_ID, gas: 21_000n, gasPrice: parseGwei('2'), to: zeroAddress };
      const raw = await privateKeyToAccount(devKey(0)).signTransaction({ ...fields, nonce });
      await rpc(second.url, 'eth_sendRawTransaction', [raw]);
      return keccak256(raw);
    };
    const isMined = async (hash) => {
      await network.mine(2);
      return network.blocks.some((block) =>
        block.transactions.map((raw) => keccak256(raw)).includes(hash),
      );
    };
    const hash = await send(0);
    expect(await isMined(hash)).toBe(false);
    await second.addPeer(first);
    await expect.poll(() => isMined(hash)).toBe(true);
    await first.removePeer(second);
    expect(await rpc(second.url, 'net_peerCount')).toBe('0x0');
    expect(await isMined(await send(1))).toBe(false);
  });

  it('feeds a node the whole chain again after a kill', async () => {
    await first.kill();
    await network.mine(2);
    await first.start();
    await network.sync();
    expect(await heads()).toEqual(Array(4).fill(tip(network)));
  });
});
