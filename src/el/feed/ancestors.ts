import type { Block, Link } from './block.js';
import type { NodeReader } from './node-reader.js';
import { Trouble } from './trouble.js';

const AT_ONCE = 8;

export interface Walk {
  readonly reader: NodeReader;
  /** Blocks from here up are surely needed, so they are fetched by number, several at a time. */
  readonly neededFrom: number;
  /** By hash. Fetched blocks are added, so that a walk that is tried again starts further on. */
  readonly fetched: Map<string, Block>;
  readonly signal: AbortSignal;
}

/**
 * A block's parent, its parent and so on. Each is checked by hash and number, so it does not matter
 * which node gave it, or what fork that node is on. Throws `Trouble`.
 */
export async function* ancestors(start: Link, walk: Walk): AsyncGenerator<Block, void> {
  const { reader, neededFrom, fetched, signal } = walk;
  const seen = new Set([start.hash]);
  let askedFrom = start.number;
  let child = start;
  while (child.number > 0) {
    const number = child.number - 1;
    const hash = child.parentHash;
    if (seen.has(hash))
      throw new Trouble(`the parents of block ${start.number} loop`, true, number);
    seen.add(hash);

    if (!fetched.has(hash) && number > neededFrom && number < askedFrom) {
      askedFrom = Math.max(number - AT_ONCE + 1, neededFrom);
      const numbers = Array.from({ length: number - askedFrom + 1 }, (_, i) => number - i);
      const answers = await Promise.allSettled(numbers.map((n) => reader.byNumber(n, signal)));
      for (const answer of answers) {
        if (answer.status === 'fulfilled') fetched.set(answer.value.hash, answer.value);
      }
    }
    const known = fetched.get(hash);
    const parent = known?.number === number ? known : await reader.byHash(number, hash, signal);
    fetched.set(hash, parent);
    yield parent;
    child = parent;
  }
}
