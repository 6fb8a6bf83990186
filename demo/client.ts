import { setTimeout as sleep } from 'node:timers/promises';
import { createPublicClient, http, webSocket, type Hex } from 'viem';

interface LogId {
  readonly blockHash: Hex | null;
  readonly logIndex: Hex | number | null;
}

export const logKey = (log: LogId): string => `${log.blockHash}/${Number(log.logIndex)}`;

/** An ordinary viem client that records what it sees. It never retries and never reconnects. */
export class Client {
  readonly blocks: string[] = [];
  readonly subscriptionLogs: string[] = [];
  readonly filterLogs: string[] = [];
  readonly failures: string[] = [];
  requests = 0;
  longestWaitMs = 0;
  readonly #http;
  readonly #socket;
  readonly #loops: Promise<void>[] = [];
  #isRunning = true;

  constructor(httpUrl: string, wsUrl: string) {
    const client = { cacheTime: 0 };
    this.#http = createPublicClient({ ...client, transport: http(httpUrl, { retryCount: 0 }) });
    this.#socket = createPublicClient({
      ...client,
      transport: webSocket(wsUrl, { retryCount: 0, reconnect: false, keepAlive: false }),
    });
  }

  /** Subscribes to heads and to the contract's logs, makes a filter, and starts calling. */
  async start(address: Hex): Promise<void> {
    const onError = (error: unknown): void => this.#fail(error);
    await this.#socket.transport.subscribe({
      params: ['newHeads'],
      onData: ({ result }) => this.blocks.push((result as { hash: Hex }).hash),
      onError,
    });
    await this.#socket.transport.subscribe({
      params: ['logs', { address }],
      onData: ({ result }) => this.subscriptionLogs.push(logKey(result as LogId)),
      onError,
    });
    const filter = await this.#http.createEventFilter({ address });
    this.#repeat(200, async () => {
      this.filterLogs.push(...(await this.#http.getFilterChanges({ filter })).map(logKey));
    });
    for (const client of [this.#http, this.#socket]) {
      this.#repeat(50, () => client.getBlock());
      this.#repeat(50, () => client.getBalance({ address }));
    }
  }

  async stop(): Promise<void> {
    this.#isRunning = false;
    await Promise.all(this.#loops);
    (await this.#socket.transport.getRpcClient()).close();
  }

  #repeat(pauseMs: number, call: () => Promise<unknown>): void {
    const loop = async (): Promise<void> => {
      while (this.#isRunning) {
        const start = performance.now();
        await call().catch((error: unknown) => this.failures.push(String(error)));
        this.requests++;
        this.longestWaitMs = Math.max(this.longestWaitMs, performance.now() - start);
        await sleep(pauseMs);
      }
    };
    this.#loops.push(loop());
  }

  // viem reports our own closing of the socket as an error too.
  #fail(error: unknown): void {
    if (this.#isRunning) this.failures.push(String(error));
  }
}
