import { setTimeout as sleep } from 'node:timers/promises';
import { encodeFunctionData, getContractAddress, parseGwei, type Hex, type RpcLog } from 'viem';
import { privateKeyToAccount } from 'viem/accounts';
import { devKey } from './dev-key.ts';
import { CHAIN_ID, type Block, type Dialect } from './dialect.ts';
import { ElNode } from './el-node.ts';
import { freePort } from '../../../integration/network/free-port.ts';
import { pingContract } from './ping-contract.ts';
import { readBlock } from './read-block.ts';
import { rpc } from '../../../integration/network/rpc.ts';

const ticker = privateKeyToAccount(devKey(9));
const PINGS_PER_BLOCK = 2;

/**
 * Three real nodes on one chain. They have no peers, so this class does what gossip and consensus
 * would: it gathers waiting transactions, has one node build each block, and hands it to the rest.
 */
export class ElNetwork {
  /** The canonical chain, by height. */
  readonly blocks: Block[] = [];
  /** A `pingContract` from block 1, which logs twice in every later block. */
  readonly contract = getContractAddress({ from: ticker.address, nonce: 0n });
  #pings = 0n;
  #turn: Promise<unknown> = Promise.resolve();
  #mining: { stop: AbortController; done: Promise<void> } | null = null;

  private constructor(
    readonly nodes: readonly [ElNode, ElNode, ElNode],
    private readonly dialect: Dialect,
  ) {}

  static async start(dialect: Dialect): Promise<ElNetwork> {
    const genesisTime = Math.floor(Date.now() / 1000);
    const node = async (number: number): Promise<ElNode> =>
      new ElNode(`${dialect.name}-${number}`, await freePort(), dialect, genesisTime);
    const network = new ElNetwork([await node(1), await node(2), await node(3)], dialect);
    try {
      await Promise.all(network.nodes.map((each) => each.start()));
      network.blocks.push(await readBlock(network.nodes[0].url, 0));
      await network.mine();
      return network;
    } catch (error) {
      await network.close();
      throw error;
    }
  }

  get height(): number {
    return this.blocks.length - 1;
  }

  node(name: string | null): ElNode {
    const node = this.nodes.find((each) => each.name === name);
    if (!node) throw new Error(`the network has no node named ${name}`);
    return node;
  }

  /** Adds blocks, and waits until every connected node has them. */
  async mine(count = 1): Promise<void> {
    for (let mined = 0; mined < count; mined++) await this.betweenBlocks(() => this.#produce());
    await this.sync();
  }

  /** Mines at a steady pace. A node that is broken from outside holds up no other. */
  keepMining(intervalMs: number, onError: (error: unknown) => void): void {
    const stop = new AbortController();
    const run = async (): Promise<void> => {
      while (!stop.signal.aborted) {
        const pause = sleep(intervalMs);
        await this.#inTurn(() => this.#produce()).catch(onError);
        // Whoever needs a node in step calls `sync()`, and gets the error there.
        this.sync().catch(() => undefined);
        await pause;
      }
    };
    this.#mining = { stop, done: run() };
  }

  async stopMining(): Promise<void> {
    this.#mining?.stop.abort();
    await this.#mining?.done;
  }

  /** Runs `work` while the connected nodes stand at the tip and no block is being built. */
  betweenBlocks<T>(work: () => Promise<T>): Promise<T> {
    return this.#inTurn(() => this.sync().then(work));
  }

  /** Orphans the last blocks. The next ones grow a new branch, with other logs. */
  orphan(depth: number): void {
    this.blocks.length -= depth;
  }

  async sync(): Promise<void> {
    await Promise.all(this.#connected().map((node) => node.sync(this.blocks)));
  }

  /** The canonical logs of a contract after a height, straight from a node. */
  async logsAfter(height: number, address: Hex = this.contract): Promise<RpcLog[]> {
    const { url } = await this.#firstAtTip();
    return rpc(url, 'eth_getLogs', [{ address, fromBlock: `0x${(height + 1).toString(16)}` }]);
  }

  async close(): Promise<void> {
    this.#mining?.stop.abort();
    await Promise.all(this.nodes.map((node) => node.kill()));
    await this.#mining?.done;
  }

  #connected(): ElNode[] {
    return this.nodes.filter((node) => node.isConnected);
  }

  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#turn.then(work);
    this.#turn = result.catch(() => undefined);
    return result;
  }

  async #firstAtTip(): Promise<ElNode> {
    if (this.#connected().length === 0) throw new Error('no node is left to carry the chain');
    const answer = async (node: ElNode): Promise<ElNode> => {
      await node.sync(this.blocks);
      await rpc(node.url, 'eth_chainId');
      return node;
    };
    return Promise.any(this.#connected().map(answer));
  }

  async #produce(): Promise<void> {
    const producer = await this.#firstAtTip();
    const parent = this.blocks[this.height] as Block;
    const inStep = this.#connected().filter((node) => node.head?.hash === parent.hash);
    const pools = await Promise.all(
      inStep.map((node) => readBlock(node.url, 'pending', 3000).catch(() => null)),
    );
    const waiting = pools.flatMap((pool) => pool?.transactions ?? []);
    const now = Math.floor(Date.now() / 1000);
    const block = await producer.produce({
      timestamp: Math.max(parent.timestamp + this.dialect.timestampStep, now),
      transactions: [...new Set([...waiting, ...(await this.#tick(producer))])],
    });
    if (block.number !== parent.number + 1) throw new Error(`${producer.name} mined on its own`);
    this.blocks.push(block);
  }

  async #tick(producer: ElNode): Promise<Hex[]> {
    const { abi, bytecode } = pingContract;
    const common = { chainId: CHAIN_ID, gas: 100_000n, gasPrice: parseGwei('2') };
    if (this.height === 0) return [await ticker.signTransaction({ ...common, data: bytecode })];
    const count = await rpc(producer.url, 'eth_getTransactionCount', [ticker.address, 'latest']);
    const ping = (_: unknown, index: number): Promise<Hex> =>
      ticker.signTransaction({
        ...common,
        to: this.contract,
        nonce: Number(count) + index,
        data: encodeFunctionData({ abi, functionName: 'ping', args: [++this.#pings] }),
      });
    return Promise.all(Array.from({ length: PINGS_PER_BLOCK }, ping));
  }
}
