import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { rpc, SocketClient } from '../../test/kit/clients.js';
import type { Daemon } from '../../test/kit/daemon.js';
import { HeadTrail, LogLedger, type Header, type Log } from '../../test/kit/oracles.js';
import type { ElNetwork } from '../../test/kit/real/el-network.js';

/** Follows the chain through the daemon in every way there is, and reads all the while. */
export class Indexer {
  readonly problems: string[] = [];
  readonly headers: Header[] = [];
  readonly subscribed: LogLedger;
  readonly polled: LogLedger;
  longestWaitMs = 0;
  readonly #heads = new HeadTrail();
  readonly #polledBlocks: string[] = [];
  readonly #startHeight: number;
  readonly #loops: Promise<void>[] = [];
  #socket: SocketClient | null = null;
  #isCalling = true;

  constructor(private readonly network: ElNetwork) {
    this.#startHeight = network.height;
    this.subscribed = new LogLedger(network.height);
    this.polled = new LogLedger(network.height);
  }

  async subscribe({ wsUrl }: Daemon): Promise<SocketClient> {
    const socket = await SocketClient.connect(`${wsUrl}/el/ws`, {
      onProblem: (problem) => this.#note(problem),
    });
    this.#socket = socket;
    await socket.follow(['newHeads'], (header: Header) => {
      this.headers.push(header);
      this.#heads.add(header);
    });
    const criteria = { address: this.network.contract };
    await socket.follow(['logs', criteria], (log: Log) => this.subscribed.apply(log));
    return socket;
  }

  async start(daemon: Daemon): Promise<void> {
    const url = `${daemon.url}/el`;
    const address = this.network.contract;
    const socket = await this.subscribe(daemon);
    const logFilter = await rpc(url, 'eth_newFilter', [{ address }]);
    const blockFilter = await rpc(url, 'eth_newBlockFilter');
    this.#repeat(async () => {
      const logs = await rpc<Log[]>(url, 'eth_getFilterChanges', [logFilter]);
      for (const log of logs) this.polled.apply(log);
    });
    this.#repeat(async () => {
      const hashes = await socket.result<string[]>('eth_getFilterChanges', [blockFilter]);
      this.#polledBlocks.push(...hashes);
    });
    const check = (code: unknown): void => expect(code).toMatch(/^0x6020/);
    for (let reader = 0; reader < 2; reader++) {
      this.#repeat(() => rpc(url, 'eth_getCode', [address, 'latest']).then(check));
      this.#repeat(() => socket.result('eth_getCode', [address, 'latest']).then(check));
    }
  }

  /** Waits until each stream has given exactly the canonical chain, with nothing wrong on the way. */
  async expectCanonical(): Promise<void> {
    const hashes = this.network.blocks.slice(this.#startHeight + 1).map((block) => block.hash);
    const logs = await this.network.logsAfter(this.#startHeight);
    expect(logs.length).toBeGreaterThan(0);
    const settle = async (seen: () => unknown, truth: unknown): Promise<void> => {
      await expect.poll(() => (this.problems.length > 0 ? truth : seen())).toEqual(truth);
      expect(this.problems).toEqual([]);
    };
    await settle(() => this.#heads.hashes, hashes);
    await settle(() => this.subscribed.logs, logs);
    if (this.#loops.length === 0) return;
    await settle(() => this.polled.logs, logs);
    await settle(() => this.#polledBlocks.filter((hash) => hashes.includes(hash as never)), hashes);
  }

  async close(): Promise<void> {
    this.#isCalling = false;
    await Promise.all(this.#loops);
    this.#socket?.close();
  }

  #note(problem: unknown): void {
    this.problems.push(String(problem));
  }

  #repeat(call: () => Promise<void>): void {
    const loop = async (): Promise<void> => {
      while (this.#isCalling) {
        const start = performance.now();
        await call().catch((error: unknown) => this.#note(error));
        this.longestWaitMs = Math.max(this.longestWaitMs, performance.now() - start);
        await sleep(30);
      }
    };
    this.#loops.push(loop());
  }
}
