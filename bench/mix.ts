// A mix of calls like that of an application's backend on mainnet, and the chains that it runs on:
// a scripted one, and real geth. In both, a block has 200 transactions and 2,000 logs.

import { concatHex, getContractAddress, keccak256, parseGwei, toHex, type Hex } from 'viem';
import { privateKeyToAccount } from 'viem/accounts';
import { Chain, hashOf, logsOf, TRANSFER, type Block } from '../test/kit/chain.js';
import { headerJson } from '../test/kit/el-logic.js';
import type { RpcCall } from '../test/kit/jsonrpc.js';
import type { ElNode } from '../test/kit/nodes.js';
import { freePort } from '../test/kit/process.js';
import { devKey } from '../test/kit/real/dev-key.js';
import { CHAIN_ID } from '../test/kit/real/dialect.js';
import { ElNode as RealNode } from '../test/kit/real/el-node.js';
import { geth } from '../test/kit/real/geth.js';
import { readBlock } from '../test/kit/real/read-block.js';
import { message } from './calls.js';
import { FULL_BLOCK, LOGS, portsOf, startElNode, token, TOKENS } from './scripted-nodes.js';
import { many } from './work.js';

const TRANSACTIONS = 200;
const LOGS_EACH = LOGS / TRANSACTIONS;

/** Signs transactions in nonce order, and keeps them until they are taken for a block. */
class Sender {
  readonly address: Hex;
  private readonly account;
  private signed: Promise<Hex>[] = [];
  private nonce = 0;

  constructor(index: number) {
    this.account = privateKeyToAccount(devKey(index));
    this.address = this.account.address;
  }

  sign(fields: { to?: Hex; data?: Hex; gas?: bigint }): Promise<Hex> {
    const fees = { chainId: CHAIN_ID, gas: 100_000n, gasPrice: parseGwei('2') };
    const raw = this.account.signTransaction({ ...fees, ...fields, nonce: this.nonce++ });
    this.signed.push(raw);
    return raw;
  }

  take(): Promise<Hex[]> {
    return Promise.all(this.signed.splice(0));
  }
}

export interface MixChain {
  readonly ports: readonly number[];
  readonly tokens: readonly string[];
  readonly sender: Sender;
  /** Of a block that every node has had for a while. */
  known: { readonly number: string; readonly transaction: string };
  /** Does the test's own work for the next block, and gives what publishes it. */
  prepare(): Promise<() => Promise<unknown>>;
}

type Draw = (chain: MixChain, serial: number) => string | Promise<string>;

const read = ({ tokens }: MixChain, serial: number): object => ({
  to: tokens[serial % TOKENS],
  data: hashOf(`${serial % 1000}`),
});
const range = ({ known }: MixChain): object => ({ fromBlock: known.number, toBlock: known.number });
const batch: Draw = (chain) =>
  JSON.stringify(
    many(20, (id) => ({ ...JSON.parse(message('eth_call', read(chain, id), 'latest')), id })),
  );

/** How many of every 200 requests are of each kind. */
const SHARES: readonly (readonly [number, Draw])[] = [
  [76, (chain, serial) => message('eth_call', read(chain, serial), 'latest')],
  [24, () => message('eth_blockNumber')],
  [24, ({ known }) => message('eth_getTransactionReceipt', known.transaction)],
  [18, ({ sender }) => message('eth_getBalance', sender.address, 'latest')],
  [14, () => message('eth_getBlockByNumber', 'latest', false)],
  [10, () => message('eth_chainId')],
  [8, ({ sender }) => message('eth_getTransactionCount', sender.address, 'pending')],
  [8, (chain, i) => message('eth_getLogs', { ...range(chain), address: chain.tokens[i % TOKENS] })],
  [7, () => message('eth_gasPrice')],
  [4, (chain, serial) => message('eth_estimateGas', read(chain, serial))],
  [4, batch],
  [
    2,
    async ({ sender }) =>
      message('eth_sendRawTransaction', await sender.sign({ to: sender.address })),
  ],
  [1, (chain) => message('eth_getLogs', range(chain))],
];
const DRAWS = SHARES.flatMap(([share, draw]) => Array<Draw>(share).fill(draw));

/** The stride has no factor in common with 200, so it spreads the kinds and reaches them all. */
export const drawCall: Draw = (chain, serial) =>
  (DRAWS[(serial * 77) % DRAWS.length] as Draw)(chain, serial);

/** Answers what the kit's node lacks, and writes each large answer only once. */
function serveMix(node: ElNode, mined: WeakMap<Block, readonly string[]>): void {
  const texts = new Map<string, string>();
  const once = ({ id, method, params }: RpcCall, make: () => unknown): { raw: string } => {
    const key = JSON.stringify([node.view.head.hash, method, params]);
    if (texts.size > 50) texts.clear();
    if (!texts.has(key)) texts.set(key, JSON.stringify(make()));
    return { raw: `{"jsonrpc":"2.0","id":${id},"result":${texts.get(key)}}` };
  };
  const fillers = many(TRANSACTIONS, (i) => hashOf(`transaction ${i}`));

  node.interceptCall((call) => {
    const { head } = node.view;
    const [first] = call.params;
    switch (call.method) {
      case 'eth_getTransactionCount':
      case 'eth_estimateGas':
        return { result: '0x0' };
      case 'eth_getTransactionReceipt':
        return once(call, () => {
          const logs = logsOf({ ...head, logs: head.logs.slice(0, LOGS_EACH) });
          return { ...logs[0], transactionHash: first, status: '0x1', logs };
        });
      case 'eth_getBlockByNumber': {
        const block = Number(first) >= 0 ? node.view.find('number', Number(first)) : head;
        if (!block) return undefined;
        const transactions = [...(mined.get(block) ?? []), ...fillers];
        return once(call, () => ({ ...headerJson(block), transactions, uncles: [] }));
      }
      case 'eth_getLogs': {
        const { toBlock } = first as { toBlock?: string };
        if (toBlock === undefined || !node.view.find('number', Number(toBlock))) return undefined;
        return once(call, () => (node.logic.call(call) as { result: unknown }).result);
      }
      default:
        return undefined;
    }
  });
}

export async function scriptedChain(
  count: number,
): Promise<MixChain & { chain: Chain; nodes: ElNode[] }> {
  const chain = new Chain({ id: CHAIN_ID, height: 100 });
  chain.mine(1, FULL_BLOCK);
  const nodes = await Promise.all(many(count, (i) => startElNode(`node ${i}`, chain)));
  const mined = new WeakMap<Block, readonly string[]>();
  for (const node of nodes) serveMix(node, mined);
  const sender = new Sender(0);
  const known = (): MixChain['known'] => ({
    number: toHex(chain.head.number),
    transaction: hashOf(`transaction ${chain.head.hash} 0`),
  });
  return {
    chain,
    nodes,
    ports: portsOf(nodes),
    tokens: many(TOKENS, token),
    sender,
    known: known(),
    async prepare() {
      this.known = known();
      const block = chain.grow(chain.head, 1, FULL_BLOCK);
      mined.set(
        block,
        (await sender.take()).map((raw) => keccak256(raw)),
      );
      return async () => chain.setHead(block);
    },
  };
}

const PUSH_CALLER = '33';
const LOG_TRANSFER = `600035${PUSH_CALLER}7f${TRANSFER.slice(2)}60206000a3`;
/** Logs ten transfers to the wallet in its input, and returns a word. */
const TOKEN_CODE = `${LOG_TRANSFER.repeat(LOGS_EACH)}60206000f3`;
const DEPLOY_TOKEN = concatHex([
  '0x61',
  toHex(TOKEN_CODE.length / 2, { size: 2 }),
  '0x80600c6000396000f3',
  `0x${TOKEN_CODE}`,
]);

export async function gethChain(): Promise<MixChain> {
  const node = new RealNode('geth', await freePort(), geth, Math.floor(Date.now() / 1000));
  await node.start();
  let head = await readBlock(node.url, 0);
  const produce = async (transactions: readonly Hex[]): Promise<void> => {
    head = await node.produce({ timestamp: head.timestamp + 1, transactions }, head);
  };
  const [sender, crowd] = [new Sender(0), new Sender(1)];
  await Promise.all(many(TOKENS, () => crowd.sign({ data: DEPLOY_TOKEN, gas: 300_000n })));
  await produce(await crowd.take());
  const tokens = many(TOKENS, (i) => getContractAddress({ from: crowd.address, nonce: BigInt(i) }));

  const transfers = async (): Promise<Hex[]> => {
    const sign = (i: number) => crowd.sign({ to: tokens[i % TOKENS], data: hashOf(`${i}`) as Hex });
    await Promise.all(many(TRANSACTIONS, sign));
    return crowd.take();
  };
  const known = (): MixChain['known'] => ({
    number: toHex(head.number),
    transaction: keccak256(head.transactions[0] as Hex),
  });
  await produce(await transfers());
  return {
    ports: [node.port],
    tokens,
    sender,
    known: known(),
    async prepare() {
      this.known = known();
      const transactions = [...(await transfers()), ...(await sender.take())];
      return () => produce(transactions);
    },
  };
}
