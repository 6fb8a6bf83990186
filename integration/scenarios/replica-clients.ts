// Clients of a balancer in front of replicas: readers, and pollers of log filters. A filter may give an
// error, or end with one. What it has given must always be an unbroken run of the chain's logs.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { rpc } from '../../test/kit/clients.js';
import { compareStreams, type Log } from '../../test/kit/oracles.js';
import type { ElNetwork } from '../../test/kit/real/el-network.js';
import { until } from '../../test/kit/until.js';

interface Filter {
  readonly id: string;
  /** It owes the client every log above this height. */
  readonly after: number;
  readonly logs: Log[];
  isEnded: boolean;
}

const keyOf = (log: Log): string =>
  `${Number(log.blockNumber)}/${Number(log.logIndex)}/${log.removed ? 'removed' : log.blockHash}`;

const inChainOrder = (a: Log, b: Log): number =>
  Number(a.blockNumber) - Number(b.blockNumber) || Number(a.logIndex) - Number(b.logIndex);

export class ReplicaClients {
  readonly failedReads: string[] = [];
  readonly filterErrors: string[] = [];
  reads = 0;
  /** How often a reader was shown a lower height than before. */
  falls = 0;
  /** Every filter that was made, with the number of clients that poll it at once. */
  readonly #filters = new Map<Filter, number>();
  readonly #loops: Promise<void>[] = [];
  #isRunning = true;

  constructor(
    private readonly url: string,
    private readonly network: ElNetwork,
  ) {
    for (const pollers of [1, 1, 2]) this.#follow(pollers);
    let height = 0;
    this.#read(async () => {
      const told = Number(await rpc(url, 'eth_blockNumber'));
      if (told < height) this.falls++;
      height = told;
    });
    this.#read(async () => {
      expect(await rpc(url, 'eth_getCode', [network.contract, 'latest'])).toMatch(/^0x6020/);
    });
  }

  /** Waits until three live filters have been given a block that is mined from now on. */
  async carryOn(): Promise<void> {
    const [{ height }, { reads }] = [this.network, this];
    const isAhead = ({ isEnded, logs }: Filter): boolean =>
      !isEnded && Number(logs.at(-1)?.blockNumber) > height;
    await until(
      () => [...this.#filters.keys()].filter(isAhead).length === 3 && this.reads > reads + 10,
      () => `the clients to go on; the last errors: ${this.filterErrors.slice(-3).join('; ')}`,
    );
  }

  /** Stops the clients, and checks each filter against the chain. Gives the number of logs. */
  async expectExact(): Promise<number> {
    await this.close();
    const chain: Log[] = await this.network.betweenBlocks(() => this.network.logsAfter(0));
    let total = 0;
    for (const [{ logs, after }, pollers] of this.#filters) {
      // The replies to two polls at once arrive in any order.
      const given = pollers > 1 ? logs.toSorted(inChainOrder) : logs;
      const heights = given.map((log) => Number(log.blockNumber));
      const [from, to] = [Math.min(after + 1, ...heights), Math.max(...heights)];
      const owed = chain.filter(({ blockNumber: at }) => Number(at) >= from && Number(at) <= to);
      const comparison = compareStreams(given.map(keyOf), owed.map(keyOf));
      expect(comparison).toMatchObject({ missed: 0, repeated: 0, misplaced: 0 });
      total += given.length;
    }
    return total;
  }

  async close(): Promise<void> {
    this.#isRunning = false;
    await Promise.all(this.#loops);
  }

  #read(read: () => Promise<void>): void {
    this.#repeat(this.failedReads, 15, () => read().finally(() => this.reads++));
  }

  /** Makes a new filter whenever the last one is not found, as libraries do. */
  #follow(pollers: number): void {
    const { url, network } = this;
    let filter: Filter | null = null;
    const poll = async (one: Filter): Promise<void> => {
      try {
        one.logs.push(...(await rpc<Log[]>(url, 'eth_getFilterChanges', [one.id])));
      } catch (error) {
        one.isEnded ||= String(error).includes('filter not found');
        this.filterErrors.push(String(error));
      }
    };
    this.#repeat(this.filterErrors, 70, async () => {
      if (filter === null || filter.isEnded) {
        const id = await rpc<string>(url, 'eth_newFilter', [{ address: network.contract }]);
        // A node has a block a moment before the network counts it.
        filter = { id, after: network.height + 1, logs: [], isEnded: false };
        this.#filters.set(filter, pollers);
      }
      await Promise.all(Array<Filter>(pollers).fill(filter).map(poll));
    });
  }

  #repeat(errors: string[], pauseMs: number, work: () => Promise<void>): void {
    const loop = async (): Promise<void> => {
      while (this.#isRunning) {
        await work().catch((error: unknown) => errors.push(String(error)));
        await sleep(pauseMs);
      }
    };
    this.#loops.push(loop());
  }
}
