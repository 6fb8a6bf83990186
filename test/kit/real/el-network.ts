// Real execution nodes on one chain. They have no consensus client, so the network does what
// gossip and consensus would: it gathers waiting transactions, has one node build each block, and
// hands that block to the rest. A fork is a second network, which borrows some of the nodes.
import { setTimeout as sleep } from 'node:timers/promises';
import {
  encodeFunctionData,
  getContractAddress,
  parseGwei,
  parseTransaction,
  recoverTransactionAddress,
  type Hex,
  type RpcLog,
  type TransactionSerialized,
} from 'viem';
import { privateKeyToAccount } from 'viem/accounts';
import { rpc } from '../clients.js';
import { freePort } from '../process.js';
import { devKey } from './dev-key.js';
import { CHAIN_ID, type Block, type Dialect } from './dialect.js';
import { ElNode } from './el-node.js';
import { pingContract } from './ping-contract.js';
import { readBlock } from './read-block.js';

const ticker = privateKeyToAccount(devKey(9));
const PINGS_PER_BLOCK = 2;

type Nodes = readonly [ElNode, ElNode, ElNode, ...ElNode[]];

/** What a network has in common with its forks. */
interface Shared {
  readonly dialect: Dialect;
  /** The chain that each node follows. */
  readonly owners: Map<ElNode, ElNetwork>;
  /** Each log has a value of its own, so no two branches are alike. */
  pings: bigint;
}

/**
 * Keeps the first transaction for each sender and nonce. The ticker's are left out: after a reorg,
 * geth puts them back into its pool.
 */
async function withoutConflicts(transactions: readonly Hex[]): Promise<Hex[]> {
  const kept = new Map<string, Hex>();
  for (const raw of new Set(transactions)) {
    const serializedTransaction = raw as TransactionSerialized;
    const from = await recoverTransactionAddress({ serializedTransaction });
    const key = `${from}/${parseTransaction(raw).nonce ?? 0}`;
    if (from !== ticker.address && !kept.has(key)) kept.set(key, raw);
  }
  return [...kept.values()];
}

export class ElNetwork {
  /** The canonical chain, by height. */
  readonly blocks: Block[] = [];
  /** A `pingContract` from block 1, which logs twice in every later block. */
  readonly contract = getContractAddress({ from: ticker.address, nonce: 0n });
  /**
   * If set, this node builds every block, from its own pool alone. A transaction on another node is
   * then mined only if real peers pass it on.
   */
  builder: ElNode | null = null;
  #turn: Promise<unknown> = Promise.resolve();
  #mining: { stop: AbortController; done: Promise<void> } | null = null;

  private constructor(
    readonly nodes: Nodes,
    private readonly shared: Shared,
  ) {}

  /** Starts three nodes, or more if `flags` has more entries. Each entry is one node's own flags. */
  static async start(
    dialect: Dialect,
    { flags = [] }: { readonly flags?: readonly (readonly string[])[] } = {},
  ): Promise<ElNetwork> {
    const genesisTime = Math.floor(Date.now() / 1000);
    const create = async (index: number): Promise<ElNode> => {
      const node = new ElNode(
        `${dialect.name}-${index + 1}`,
        await freePort(),
        dialect,
        genesisTime,
      );
      node.flags = flags[index] ?? [];
      return node;
    };
    const nodes: [...Nodes] = [await create(0), await create(1), await create(2)];
    while (nodes.length < flags.length) nodes.push(await create(nodes.length));
    const network = new ElNetwork(nodes, { dialect, owners: new Map(), pings: 0n });
    network.#take(nodes);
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

  /**
   * Takes nodes off this chain, onto one that shares all but its last `depth` blocks. The result
   * mines for those nodes alone, until `rejoin` or `adopt` ends it.
   */
  fork(nodes: readonly ElNode[], depth = 0): Promise<ElNetwork> {
    return this.betweenBlocks(async () => {
      const fork = new ElNetwork(this.nodes, this.shared);
      fork.blocks.push(...this.blocks.slice(0, this.blocks.length - depth));
      fork.#take(nodes);
      return fork;
    });
  }

  /** The fork loses: its nodes reorg onto this chain. */
  async rejoin(fork: ElNetwork): Promise<void> {
    await fork.stopMining();
    await fork.betweenBlocks(async () => this.#take(fork.#own()));
    await this.betweenBlocks(async () => undefined);
  }

  /** The fork wins: its blocks become this chain, and the other nodes reorg onto them. */
  async adopt(fork: ElNetwork): Promise<void> {
    await fork.stopMining();
    await fork.sync();
    await this.betweenBlocks(async () => {
      this.blocks.splice(0, Infinity, ...fork.blocks);
      this.#take(fork.#own());
      await this.sync();
    });
  }

  /** Moves `safe`, `finalized` or both to these heights, on the given geth nodes or on all. */
  finalize(
    { safe, finalized }: { readonly safe?: number; readonly finalized?: number },
    nodes?: readonly ElNode[],
  ): Promise<void> {
    const blockAt = (height?: number): Block | undefined => {
      if (height === undefined || height <= this.height) return this.blocks[height ?? -1];
      throw new Error(`the chain has no block ${height}`);
    };
    return this.betweenBlocks(async () => {
      const finality = { safe: blockAt(safe), finalized: blockAt(finalized) };
      await Promise.all((nodes ?? this.#connected()).map((node) => node.setFinality(finality)));
    });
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
    return this.#own().filter((node) => node.isConnected);
  }

  #own(): ElNode[] {
    return this.nodes.filter((node) => this.shared.owners.get(node) === this);
  }

  #take(nodes: readonly ElNode[]): void {
    for (const node of nodes) this.shared.owners.set(node, this);
  }

  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#turn.then(work);
    this.#turn = result.catch(() => undefined);
    return result;
  }

  async #firstAtTip(nodes = this.#connected()): Promise<ElNode> {
    if (nodes.length === 0) throw new Error('no node is left to carry the chain');
    const answer = async (node: ElNode): Promise<ElNode> => {
      await node.sync(this.blocks);
      await rpc(node.url, 'eth_chainId');
      return node;
    };
    return Promise.any(nodes.map(answer));
  }

  async #produce(): Promise<void> {
    const nodes = this.builder ? [this.builder] : this.#connected();
    const producer = await this.#firstAtTip(nodes);
    const parent = this.blocks[this.height] as Block;
    const inStep = nodes.filter((node) => node.head?.hash === parent.hash);
    const pools = await Promise.all(inStep.map((node) => node.waiting(parent).catch(() => [])));
    const waiting = await withoutConflicts(pools.flat());
    const now = Math.floor(Date.now() / 1000);
    const timestamp = Math.max(parent.timestamp + this.shared.dialect.timestampStep, now);
    const transactions = [...waiting, ...(await this.#tick(producer))];
    const block = await producer.produce({ timestamp, transactions }, parent);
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
        data: encodeFunctionData({ abi, functionName: 'ping', args: [++this.shared.pings] }),
      });
    return Promise.all(Array.from({ length: PINGS_PER_BLOCK }, ping));
  }
}
