import type { Program } from '../../../integration/network/child.ts';
import type { Block, Dialect, Draft, Instance } from './dialect.ts';
import { readBlock } from './read-block.ts';
import { rpc } from '../../../integration/network/rpc.ts';
import { until } from '../../../integration/network/until.ts';

/** One real execution node, which keeps its port across restarts. */
export class ElNode {
  readonly url: string;
  /** An isolated node answers calls but hears of no new block. */
  isIsolated = false;
  /** The last block that it was seen to have. */
  head: Block | null = null;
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

  /** Starts it with nothing but the genesis block. */
  async start(): Promise<void> {
    this.head = null;
    this.#instance = await this.dialect.start(this.port, this.genesisTime);
    const { program } = this;
    await until(`${this.name} to answer`, () => rpc(this.url, 'eth_chainId'), { program });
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

  async produce(draft: Draft): Promise<Block> {
    this.head = null;
    await this.#started().produce(draft);
    return (this.head = await readBlock(this.url, 'latest'));
  }

  /** Brings it to the tip of `chain`, off any fork of its own. Calls that overlap share the work. */
  sync(chain: readonly Block[]): Promise<void> {
    if (this.#syncing) return this.#syncing;
    if (this.head?.hash === chain.at(-1)?.hash) return Promise.resolve();
    return (this.#syncing = this.#catchUp(chain).finally(() => (this.#syncing = null)));
  }

  async #catchUp(chain: readonly Block[]): Promise<void> {
    for (let rollBacks = 0; ;) {
      const head = (this.head = await readBlock(this.url, 'latest'));
      let shared = head;
      while (shared.hash !== chain[shared.number]?.hash) {
        if (shared.number === 0) throw new Error(`${this.name} has another genesis block`);
        shared = await readBlock(this.url, shared.number - 1);
      }
      const next = chain[head.number + 1];
      if (shared !== head) {
        if (++rollBacks > 3) throw new Error(`${this.name} keeps building a different block`);
        await this.#started().rollBack(head.number - shared.number);
      } else if (next) await this.#started().follow(next);
      else return;
    }
  }

  #started(): Instance {
    if (!this.#instance) throw new Error(`${this.name} was never started`);
    return this.#instance;
  }
}
