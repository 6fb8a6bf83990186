// What each execution node can be asked: the methods that its config allows, the methods that it has
// lately said it lacks, and the largest batch that it takes. What is learnt is forgotten after a
// while, because nodes are upgraded and plans are changed.

import type { MethodLists } from '../config/config.js';
import type { Clock } from '../lib/clock.js';
import { ExpiringMap } from '../lib/expiring.js';
import type { Node } from '../pool/pool.js';
import { methodFilter, type MethodFilter } from './methods.js';

const LACK_MS = 60_000;
const BATCH_LIMIT_MS = 600_000;
/** A client names methods as it likes. */
const MAX_METHODS = 1000;
const MAX_METHOD_LENGTH = 100;

const filters = new WeakMap<MethodLists, MethodFilter>();

/** Whether the node's own `allow_methods` and `deny_methods` let a client's call through. */
export function allows({ config: { methods } }: Pick<Node, 'config'>, method: string): boolean {
  if (methods === undefined) return true;
  let filter = filters.get(methods);
  if (filter === undefined) filters.set(methods, (filter = methodFilter(methods)));
  return filter(method) === null;
}

export class Abilities {
  /** For each method, when each node said that it lacks it. */
  private readonly lacked: ExpiringMap<WeakMap<Node, number>>;
  private readonly limits = new WeakMap<Node, { readonly calls: number; readonly at: number }>();

  constructor(private readonly clock: Clock) {
    this.lacked = new ExpiringMap(clock, { ttlMs: LACK_MS, maxSize: MAX_METHODS });
  }

  lacks(node: Node, method: string): boolean {
    const at = this.lacked.get(method)?.get(node);
    return at !== undefined && this.clock.now() - at < LACK_MS;
  }

  noteLack(node: Node, method: string): void {
    if (method.length > MAX_METHOD_LENGTH) return;
    const nodes = this.lacked.get(method) ?? new WeakMap<Node, number>();
    this.lacked.set(method, nodes.set(node, this.clock.now()));
  }

  batchLimit(node: Node): number {
    const limit = this.limits.get(node);
    return limit && this.clock.now() - limit.at < BATCH_LIMIT_MS ? limit.calls : Infinity;
  }

  /** The node refused a batch of `size` calls. Its limit is the one that it names, or else half. */
  noteTooLarge(node: Node, size: number, message: string): void {
    const named = message.slice(0, 200).match(/\d+/g)?.map(Number);
    const calls = named?.find((number) => number > 0 && number < size) ?? Math.ceil(size / 2);
    if (calls < this.batchLimit(node)) this.limits.set(node, { calls, at: this.clock.now() });
  }
}
