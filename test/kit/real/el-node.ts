import type { Hex } from 'viem';
import { rpc } from '../clients.js';
import type { Program } from '../process.js';
import { until } from '../until.js';
import type { Block, Dialect, Draft, Finality, Instance } from './dialect.js';
import { readBlock } from './read-block.js';

/** One real execution node, which keeps its port across restarts. */
export class ElNode {
  readonly url: string;
  /** An isolated node answers calls but hears of no new block. */
  isIsolated = false;
  /** The last block that it was seen to have. */
  head: Block | null = null;
  /** Added to its command line at each start. */
  flags: readonly string[] = [];
  #instance: Instance | null = null;
  #isServing = false;
  #syncing: Promise<void> | null = null;

  constructor(
    readonly name: string,
    readonly port: number,
    private readonly dialect: Dialect,
    private readonly genesisTime: number,
  ) {
    this.url = `http://127.0.0.1:${port}`;
  }

  get program(): Program {
    return this.#started().program;
  }

  /** Whether it takes part in the chain now. */
  get isConnected(): boolean {
    return this.#isServing && !this.isIsolated && this.program.isRunning;
  }

  /** Starts it with nothing but the genesis block: no pool, no peers and no finality. */
  async start(): Promise<void> {
    this.head = null;
    this.#instance = await this.dialect.start(this.port, this.genesisTime, this.flags);
    const { program } = this;
    await until(() => rpc(this.url, 'eth_chainId'), `${this.name} to answer`, {
      program,
      timeoutMs: 60_000,
    });
    this.#isServing = true;
  }

  async kill(): Promise<void> {
    this.#isServing = false;
    await this.#instance?.program.kill();
  }

  async freeze(): Promise<void> {
    this.#isServing = false;
    await this.program.freeze();
  }

  async thaw(): Promise<void> {
    await this.program.thaw();
    this.#isServing = true;
  }

  /** Joins two geth nodes, which then share their transactions. */
  async addPeer(other: ElNode): Promise<void> {
    await this.#changePeer('admin_addPeer', other, true);
  }

  /** Parts two geth nodes, whichever of them added the other. */
  async removePeer(other: ElNode): Promise<void> {
    await this.#changePeer('admin_removePeer', other, false);
  }

  /** Moves `safe`, `finalized` or both on this geth node alone, to blocks that it has. */
  async setFinality(finality: Finality): Promise<void> {
    const instance = this.#started();
    if (!instance.setFinality) throw new Error(`${this.name} chooses its finality for itself`);
    await instance.setFinality(await readBlock(this.url, 'latest'), finality);
  }

  waiting(head: Block): Promise<readonly Hex[]> {
    return this.#started().waiting(head);
  }

  async produce(draft: Draft, parent: Block): Promise<Block> {
    this.head = null;
    return (this.head = await this.#started().produce(draft, parent));
  }

  /** Brings it to the tip of `chain`, off any fork of its own. Calls that overlap share the work. */
  sync(chain: readonly Block[]): Promise<void> {
    if (this.#syncing) return this.#syncing;
    if (this.head?.hash === chain.at(-1)?.hash) return Promise.resolve();
    return (this.#syncing = this.#catchUp(chain).finally(() => (this.#syncing = null)));
  }

  async #catchUp(chain: readonly Block[]): Promise<void> {
    for (let reorgs = 0; ;) {
      const head = (this.head = await readBlock(this.url, 'latest'));
      let shared = head;
      while (shared.hash !== chain[shared.number]?.hash) {
        if (shared.number === 0) throw new Error(`${this.name} has another genesis block`);
        shared = await readBlock(this.url, shared.number - 1);
      }
      const next = chain[head.number + 1];
      if (shared !== head) {
        if (++reorgs > 3) throw new Error(`${this.name} keeps building a different block`);
        const branch = chain.slice(shared.number + 1);
        await this.#started().reorg(head.number - shared.number, shared, branch);
      } else if (next) await this.#started().follow(next);
      else return;
    }
  }

  async #changePeer(method: string, other: ElNode, isPeer: boolean): Promise<void> {
    type Peer = { readonly id: string; readonly enode: string };
    const info = (node: ElNode): Promise<Peer> => rpc(node.url, 'admin_nodeInfo');
    const [own, others] = await Promise.all([info(this), info(other)]);
    await rpc(this.url, method, [others.enode]);
    // Two nodes that dial each other at once can drop both connections, so only one dials.
    if (!isPeer) await rpc(other.url, method, [own.enode]);
    const lists = async (node: ElNode, { id }: Peer): Promise<boolean> =>
      (await rpc<Peer[]>(node.url, 'admin_peers')).some((peer) => peer.id === id);
    const isDone = async (): Promise<boolean> =>
      (await lists(this, others)) === isPeer && (await lists(other, own)) === isPeer;
    await until(isDone, `${method} between ${this.name} and ${other.name}`);
  }

  #started(): Instance {
    if (!this.#instance) throw new Error(`${this.name} was never started`);
    return this.#instance;
  }
}
