import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { quantity } from '../../test/kit/chain.js';
import { until } from '../../test/kit/until.js';
import type { World } from './world.js';

export type Route = 'EL over HTTP' | 'EL over WebSocket' | 'CL';
type Read = () => Promise<void>;

/** Clients that send reads in a loop, each of which checks that it got its own answer. */
export class Load {
  readonly failures: string[] = [];
  longestWaitMs = 0;
  readonly #clients: { reads: number }[] = [];
  readonly #loops: Promise<void>[] = [];
  readonly #world: World;
  #isRunning = true;
  #serial = 0;

  constructor(world: World) {
    this.#world = world;
    world.defer(() => (this.#isRunning = false));
  }

  /** Adds clients of the daemon that was started last. */
  async add(count: number, route: Route, pauseMs = 0): Promise<void> {
    for (let i = 0; i < count; i++) this.#loops.push(this.#loop(await this.#read(route), pauseMs));
    await this.progress();
  }

  /** Waits until every client has finished reads that began after this call. */
  async progress(reads = 3): Promise<void> {
    assert.ok(this.#clients.length > 0, 'no client is sending reads');
    const goals = this.#clients.map((client) => ({ client, goal: client.reads + 1 + reads }));
    await until(() => goals.every(({ client, goal }) => client.reads >= goal), 'more reads');
  }

  async stop(): Promise<void> {
    this.#isRunning = false;
    await Promise.all(this.#loops);
  }

  async #loop(read: Read, pauseMs: number): Promise<void> {
    const client = { reads: 0 };
    this.#clients.push(client);
    while (this.#isRunning) {
      const start = performance.now();
      try {
        await read();
      } catch (error) {
        if (this.failures.length < 100) this.failures.push(String(error));
        await sleep(10);
      }
      this.longestWaitMs = Math.max(this.longestWaitMs, performance.now() - start);
      client.reads++;
      if (pauseMs > 0) await sleep(pauseMs);
    }
  }

  async #read(route: Route): Promise<Read> {
    const { http, beaconChain } = this.#world;
    if (route === 'CL') {
      return async () => {
        const block = beaconChain.at(this.#serial++ % 50);
        const { status, text } = await http.request(`/cl/eth/v1/beacon/blocks/${block.slot}/root`);
        assert.ok(status === 200 && text.includes(block.hash), `${status} ${text}`);
      };
    }
    const client = route === 'EL over HTTP' ? http : await this.#world.socket();
    return async () => {
      const data = quantity(this.#serial++);
      const reply = await client.call('eth_call', [{ data }, 'latest']);
      assert.ok(reply.result === data, JSON.stringify(reply));
    };
  }
}
