import { parseJson } from '../../jsonrpc/json.js';
import type { Node } from '../../pool/pool.js';
import { classifyError } from '../errors.js';
import { toQuantity } from '../hex.js';
import { readBlock, type Block } from './block.js';
import type { FeedParts } from './feed-parts.js';
import { Trouble } from './trouble.js';

export interface Question<T extends object> {
  readonly method: string;
  readonly params: readonly unknown[];
  /** The block that it is about. */
  readonly block?: number;
  /** A string says what is wrong with the result, and sends the question to the next node. */
  readonly read: (result: unknown, node: Node) => T | string;
  readonly skip?: readonly Node[];
  readonly maxBytes?: number;
}

/** It is parsed in one piece, on the heap. */
const MAX_ANSWER_BYTES = 64 * 1024 * 1024;
/** With the hashes of 60,000 transactions. A backfill holds hundreds of blocks at once. */
const MAX_BLOCK_BYTES = 4 * 1024 * 1024;

/** The feed's questions. Each goes to one healthy node after another until an answer is usable. */
export class NodeReader {
  constructor(private readonly parts: Pick<FeedParts, 'pool' | 'ownCall' | 'redact'>) {}

  /** Throws `Trouble` with the first node's problem. */
  async ask<T extends object>(
    question: Question<T>,
    signal: AbortSignal,
  ): Promise<{ value: T; node: Node }> {
    const { method, params, block, read, maxBytes = MAX_ANSWER_BYTES } = question;
    const skip = [...(question.skip ?? [])];
    let first: string | undefined;
    let isFirm = true;
    do {
      const expected = this.others(skip)[0];
      const reply = await this.parts.ownCall(method, params, { signal, skip: [...skip] });
      if (signal.aborted) throw new Trouble('cancelled');
      if (reply.kind === 'failed') {
        first ??= reply.reason;
        isFirm = false;
        if (expected === undefined) break;
        skip.push(expected);
        continue;
      }
      let value: T | string;
      if (reply.kind === 'error') value = this.parts.redact(reply.error.message).slice(0, 200);
      else if (reply.result.length > maxBytes) value = `the answer is over ${maxBytes} bytes`;
      else value = read(parseJson(reply.result), reply.node);
      if (typeof value !== 'string') return { value, node: reply.node };
      first ??= `${reply.node.name}: ${value}`;
      const isBusy = reply.kind === 'error' && classifyError(reply.error).kind === 'rate_limited';
      isFirm &&= reply.node === expected && !isBusy;
      if (skip.includes(reply.node)) break;
      // If another node answered in its place, the expected one has failed or is frozen.
      skip.push(reply.node, expected ?? reply.node);
    } while (this.others(skip).length > 0);
    throw new Trouble(`${method}: ${first}`, isFirm, block);
  }

  /** The healthy nodes but these, the active one first. */
  others(skip: readonly Node[]): readonly Node[] {
    const { route } = this.parts.pool;
    return route.state === 'serving' ? route.nodes.filter((node) => !skip.includes(node)) : [];
  }

  /** From the active node, unless it fails to answer: look at the block's `node`. */
  latest(signal: AbortSignal, skip: readonly Node[] = []): Promise<Block> {
    // Every node has a head, so one that does not give it is unwell, and may get better.
    return this.block('eth_getBlockByNumber', 'latest', { skip }, signal).catch(Trouble.soften);
  }

  byNumber(number: number, signal: AbortSignal, skip: readonly Node[] = []): Promise<Block> {
    return this.block('eth_getBlockByNumber', toQuantity(number), { number, skip }, signal);
  }

  byHash(number: number, hash: string, signal: AbortSignal): Promise<Block> {
    return this.block('eth_getBlockByHash', hash, { number, hash }, signal);
  }

  /** From a node on whose canonical chain the block is. */
  canonical(number: number, hash: string, signal: AbortSignal): Promise<Block> {
    return this.block('eth_getBlockByNumber', toQuantity(number), { number, hash }, signal);
  }

  private async block(
    method: string,
    which: string,
    wanted: { readonly number?: number; readonly hash?: string; readonly skip?: readonly Node[] },
    signal: AbortSignal,
  ): Promise<Block> {
    const read = (result: unknown, node: Node): Block | string => {
      const block = readBlock(result, node);
      if (typeof block === 'string') return block;
      const { number = block.number, hash = block.hash } = wanted;
      return number === block.number && hash === block.hash ? block : 'the answer is another block';
    };
    const params = [which, false];
    const question = {
      method,
      params,
      read,
      block: wanted.number,
      skip: wanted.skip,
      maxBytes: MAX_BLOCK_BYTES,
    };
    return (await this.ask(question, signal)).value;
  }
}
