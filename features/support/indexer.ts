import assert from 'node:assert/strict';
import { branchOf, type Block, type LogCriteria, type RpcLog } from '../../test/kit/chain.js';
import { applyLogs, followHeads, type Header } from '../../test/kit/oracles.js';
import type { RpcReply, SocketClient } from '../../test/kit/clients.js';
import { ask, type Way } from './ways.js';
import type { World } from './world.js';

/** A client that follows heads and logs by filters and, if it subscribes, by subscriptions too. */
export class Indexer {
  readonly start: Block;
  socket: SocketClient | null = null;
  heads: readonly Header[] = [];
  logs: readonly RpcLog[] = [];
  logFilter = '';
  blockFilter = '';
  readonly #polled = { logs: [] as RpcLog[], hashes: [] as string[] };
  readonly #world: World;
  readonly #way: Way;
  readonly criteria: LogCriteria;

  constructor(world: World, way: Way, criteria: LogCriteria) {
    this.#world = world;
    this.#way = way;
    this.criteria = criteria;
    this.start = world.chain.head;
  }

  call<T>(method: string, ...params: unknown[]): Promise<RpcReply<T>> {
    return ask<T>(this.#world, this.#way, method, params);
  }

  async subscribe(): Promise<void> {
    const socket = (this.socket = await this.#world.socket());
    this.heads = socket.events(await socket.subscribe('newHeads'));
    this.logs = socket.events(await socket.subscribe('logs', this.criteria));
  }

  async installFilters(): Promise<void> {
    this.logFilter = await this.#result('eth_newFilter', { ...this.criteria, fromBlock: '0x62' });
    this.blockFilter = await this.#result('eth_newBlockFilter');
  }

  async poll(): Promise<void> {
    const { logs, hashes } = this.#polled;
    logs.push(...(await this.#result<RpcLog[]>('eth_getFilterChanges', this.logFilter)));
    hashes.push(...(await this.#result<string[]>('eth_getFilterChanges', this.blockFilter)));
  }

  /** All that it has been given adds up to the canonical chain, after so many orphaned blocks. */
  assertWhole(orphans: number): void {
    const { chain } = this.#world;
    const from = this.start.number + 1;
    const canonical = branchOf(chain.head, from).map(({ hash }) => hash);
    assert.ok(canonical.length > 0, 'no block was produced');

    const polledHeads = this.#polled.hashes.map((hash) => ({
      hash,
      parentHash: chain.byHash(hash)?.parent?.hash ?? '',
    }));
    const streams: [readonly Omit<Header, 'number'>[], readonly RpcLog[]][] = [
      [polledHeads, this.#polled.logs],
    ];
    if (this.socket) streams.push([this.heads, this.logs]);
    assert.equal(this.socket?.closed ?? null, null);
    for (const [heads, logs] of streams) {
      assert.deepEqual(followHeads(heads, [this.start]), canonical);
      assert.equal(heads.length, canonical.length + orphans);
      assert.deepEqual(applyLogs(logs), chain.getLogs(this.criteria, from));
      const removed = logs.filter((log) => log.removed).map((log) => log.blockHash);
      assert.equal(new Set(removed).size, orphans);
    }
    const shapes = this.heads.map((header) => Object.keys(header).sort().join());
    assert.ok(new Set(shapes).size <= 1, 'the headers differ in their fields');
  }

  async #result<T>(method: string, ...params: unknown[]): Promise<T> {
    const { result, error } = await this.call<T>(method, ...params);
    return result ?? assert.fail(`${method} failed: ${JSON.stringify(error)}`);
  }
}
