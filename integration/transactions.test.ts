// No accepted transaction is lost, on geth nodes that do not gossip. Blocks are built from the pool
// of the node that takes over, so only what the proxy gave that node can be mined.
import {
  commitmentToVersionedHash,
  concat,
  fromRlp,
  pad,
  parseGwei,
  slice,
  toRlp,
  zeroAddress,
} from 'viem';
import { privateKeyToAccount } from 'viem/accounts';
import { afterAll, beforeAll, beforeEach, expect, it, onTestFinished } from 'vitest';
import { rpc, SocketClient } from '../test/kit/clients.js';
import { Config } from '../test/kit/config.js';
import { ADMIN_TOKEN, startDaemon } from '../test/kit/daemon.js';
import { devKey } from '../test/kit/real/dev-key.js';
import { CHAIN_ID } from '../test/kit/real/dialect.js';
import { ElNetwork } from '../test/kit/real/el-network.js';
import { geth } from '../test/kit/real/geth.js';
import { gethTool } from '../test/kit/real/tools.js';
import { describeWith } from './scenarios/describe-with.js';
import { foundryProject } from './scenarios/foundry.js';
import { printLogOnFailure } from './scenarios/print-log-on-failure.js';

const SETTINGS = {
  'admin.token': ADMIN_TOKEN,
  'global.health_check_interval_ms': 250,
  // A loaded machine must not cut the replay short, or move the proxy by itself.
  'global.catch_up_wait_ms': 20_000,
  'global.health_check_timeout_ms': 20_000,
  'global.hedge': false,
  'global.max_head_delay_ms': 0,
};

const SCRIPT = `// SPDX-License-Identifier: MIT
pragma solidity ^0.8.0;

interface Vm { function startBroadcast() external; }

contract Counter {
    uint256 public count;
    function add() external { count++; }
}

contract Deploy {
    function run() external {
        Vm(address(uint160(uint256(keccak256("hevm cheat code"))))).startBroadcast();
        Counter counter = new Counter();
        for (uint256 i = 0; i < 3; i++) counter.add();
    }
}
`;

const upTo = (count) => Array.from({ length: count }, (_, index) => index);

describeWith([gethTool], 'on geth nodes with pools of their own', () => {
  let network, first, second, third;
  let accounts = 0;
  let key, account;

  beforeAll(async () => {
    network = await ElNetwork.start(geth);
    [first, second, third] = network.nodes;
    network.builder = second;
  });
  afterAll(() => network?.close());
  beforeEach(async () => {
    account = privateKeyToAccount((key = devKey(accounts++ % 9)));
    if (!first.isConnected) await first.start();
    await network.mine();
  });

  async function startProxy(settings = {}, nodes = network.nodes) {
    const daemon = await startDaemon({
      config: new Config({ ...SETTINGS, ...settings }).add(nodes),
    });
    onTestFinished(() => daemon.close());
    printLogOnFailure('vixy', daemon.program);
    await daemon.allHealthy();
    await becomesActive(daemon, first);
    return Object.assign(daemon, { el: `${daemon.url}/el` });
  }

  const becomesActive = (daemon, node) =>
    expect.poll(async () => (await daemon.status()).el_active).toBe(node.name);
  const nonceAt = async (node, block) =>
    Number(await rpc(node.url, 'eth_getTransactionCount', [account.address, block]));
  const sign = (nonce, fields = {}) =>
    account.signTransaction({
      ...{ chainId: CHAIN_ID, to: zeroAddress, gas: 21_000n, nonce },
      ...{ maxFeePerGas: parseGwei('5'), maxPriorityFeePerGas: parseGwei('1') },
      ...fields,
    });

  /** Reads its pending nonce before each transaction, and gives the nonces that it read. */
  async function bot(call, count) {
    const nonces = [];
    while (nonces.length < count) {
      nonces.push(Number(await call('eth_getTransactionCount', [account.address, 'pending'])));
      await call('eth_sendRawTransaction', [await sign(nonces.at(-1))]);
    }
    return nonces;
  }
  const overHttp = (daemon) => (method, params) => rpc(daemon.el, method, params);

  async function expectMined(count) {
    await network.mine();
    expect(await nonceAt(second, 'latest')).toBe(count);
  }

  it('a bot reads the nonces 0 to 7 across a kill, and all eight are mined', async () => {
    const daemon = await startProxy();
    const before = await bot(overHttp(daemon), 4);
    expect(await nonceAt(second, 'pending')).toBe(0);
    await first.kill();
    expect([...before, ...(await bot(overHttp(daemon), 4))]).toEqual(upTo(8));
    expect(await nonceAt(third, 'pending')).toBe(0);
    await expectMined(8);
    const released = () => daemon.metric('vixy_el_transactions_released_total', { cause: 'mined' });
    await expect.poll(released).toBe(8);
  });

  it('so it does across a drain, over WebSocket', async () => {
    const daemon = await startProxy();
    const socket = await SocketClient.connect(`${daemon.wsUrl}/el/ws`);
    onTestFinished(() => socket.close());
    const call = (method, params) => socket.result(method, params);
    const before = await bot(call, 4);
    expect((await daemon.admin(`el/${first.name}/drain`)).status).toBe(200);
    expect([...before, ...(await bot(call, 4))]).toEqual(upTo(8));
    await expectMined(8);
  });

  it('what is sent through a node that has lost its peers is mined', async () => {
    await first.addPeer(third);
    await second.addPeer(third);
    onTestFinished(() => second.removePeer(third));
    const daemon = await startProxy({ 'global.max_head_delay_ms': 4000 });
    await expect.poll(async () => (await daemon.status()).el_nodes[0].peers).toBe(1);
    await first.removePeer(third);
    expect(await bot(overHttp(daemon), 25)).toEqual(upTo(25));
    await becomesActive(daemon, second);
    expect(daemon.program.output).toMatch(/replayed \d+ transactions? to geth-2/);
    await expectMined(25);
  });

  it('with "once" it reads 0 to 3 twice', async () => {
    const daemon = await startProxy({ 'el.transactions': 'once' });
    const before = await bot(overHttp(daemon), 4);
    await daemon.admin(`el/${first.name}/drain`);
    expect([...before, ...(await bot(overHttp(daemon), 4))]).toEqual([...upTo(4), ...upTo(4)]);
  });

  it('with "broadcast" they are mined without a switch', async () => {
    const daemon = await startProxy({ 'el.transactions': 'broadcast' });
    expect(await bot(overHttp(daemon), 8)).toEqual(upTo(8));
    for (const node of network.nodes) await expect.poll(() => nonceAt(node, 'pending')).toBe(8);
    await expectMined(8);
  });

  it('a node that restarts with an empty pool gets them back', async () => {
    const daemon = await startProxy({}, [first]);
    await bot(overHttp(daemon), 4);
    await first.kill();
    await first.start();
    await network.sync();
    await daemon.allHealthy();
    expect(await bot(overHttp(daemon), 1)).toEqual([4]);
  });

  it('`cast send` finishes across a kill', async () => {
    const daemon = await startProxy();
    const args = [zeroAddress, '--value', '1', '--private-key', key, '--rpc-url', daemon.el];
    await finishesAcrossKill(daemon, foundryProject()('cast', 'send', ...args), 1);
  });

  it('`forge script --broadcast` finishes across a kill', async () => {
    const daemon = await startProxy();
    const run = foundryProject({ 'Deploy.s.sol': SCRIPT });
    const args = ['--broadcast', '--private-key', key, '--rpc-url', daemon.el];
    const forge = run('forge', 'script', 'script/Deploy.s.sol:Deploy', ...args);
    await finishesAcrossKill(daemon, forge, 4);
  });

  async function finishesAcrossKill(daemon, tool, transactions) {
    printLogOnFailure('Foundry', tool);
    const kept = () => daemon.metric('vixy_el_transactions_waiting');
    await expect.poll(async () => tool.exit ?? (await kept()) === transactions).toBe(true);
    await first.kill();
    await expect.poll(() => network.mine().then(() => tool.exit), { interval: 500 }).not.toBeNull();
    expect([tool.exit, await nonceAt(second, 'latest')]).toEqual([0, transactions]);
  }

  it('a repeated eth_sendRawTransactionSync ends as on geth itself', async () => {
    const daemon = await startProxy({ 'global.health_check_max_failures': 1000 });
    const raw = await sign(0);
    const call = {
      jsonrpc: '2.0',
      id: 1,
      method: 'eth_sendRawTransactionSync',
      params: [raw, 3000],
    };
    const headers = { 'content-type': 'application/json' };
    const post = async (url) =>
      (await fetch(url, { method: 'POST', headers, body: JSON.stringify(call) })).json();
    const direct = await post(second.url);
    expect(direct.error.code).toBe(4);
    // A frozen node takes the call and never answers it, so the second node gets a repeat.
    await first.freeze();
    onTestFinished(() => first.thaw());
    expect(await post(daemon.el)).toEqual(direct);
  });

  // It comes last, because this network does not mine blob transactions.
  it('blob transactions are replayed with their blobs', async () => {
    const daemon = await startProxy();
    // The commitment and the proofs of a blob of zeros are the point at infinity.
    const point = pad('0xc0', { dir: 'right', size: 48 });
    const blobs = {
      maxFeePerBlobGas: parseGwei('1'),
      blobVersionedHashes: [commitmentToVersionedHash({ commitment: point })],
    };
    const sidecar = ['0x01', [pad('0x', { size: 131_072 })], [point], Array(128).fill(point)];
    const nonce = await nonceAt(first, 'latest');
    for (const index of upTo(2)) {
      const fields = fromRlp(slice(await sign(nonce + index, blobs), 1));
      const raw = concat(['0x03', toRlp([fields, ...sidecar])]);
      await rpc(daemon.el, 'eth_sendRawTransaction', [raw]);
    }
    await daemon.admin(`el/${first.name}/drain`);
    expect(await nonceAt(second, 'pending')).toBe(nonce + 2);
  });
});
