// Keeps one client request from seeing the chain go back. The marks themselves are in `consistency`
// and `finality`; here they are applied to the request and its replies:
//
//   - A read goes to a node that has reached the high-water mark, if a healthy one has.
//   - A block, transaction, receipt or log in a reply raises the mark.
//   - `eth_blockNumber` is never answered with less than the mark.
//   - A reply for `latest`, `safe` or `finalized` from below that tag's mark is not used. The call is
//     made again with the mark's number in place of the tag.

import { INTERNAL_ERROR } from '../jsonrpc/errors.js';
import type { Call } from '../jsonrpc/messages.js';
import { makeCall } from '../jsonrpc/request.js';
import { errorReply, readReplies, resultReply } from '../jsonrpc/response.js';
import type { Node } from '../pool/pool.js';
import type { HighWaterMark } from './consistency.js';
import { tagsIn, type Finality, type FinalityTag } from './finality.js';
import { readHeight, toQuantity } from './hex.js';
import { isRewind, readKindOf } from './methods.js';
import { blockOf, heightIn, isHash, isNull, subjectOf, type Subject } from './targets.js';

/** Behind a balancer, each try may reach another backend. */
const TRIES_BY_NUMBER = 3;
/** What a chain with preconfirmations puts into a receipt whose block does not exist yet. */
const NO_BLOCK_HASH = `"blockHash":"0x${'0'.repeat(64)}"`;

export interface FreshnessDeps {
  readonly mark: HighWaterMark;
  readonly finality: Finality;
}

/** Makes a call for the same client, and gives the reply. */
export type Resend = (call: Call) => Promise<Buffer>;

/** Null lets a reply stand. Otherwise, the reply to give in its place. */
export type Correction = Buffer | null;

export class Freshness {
  /** The mark when the request came. What other clients are shown meanwhile does not bind it. */
  readonly markAtStart: number;
  private readonly finalityAtStart: Partial<Record<FinalityTag, number>> | null;

  constructor(
    private readonly deps: FreshnessDeps,
    /** The tags that the request names. */
    readonly tags: readonly FinalityTag[],
    private readonly resend: Resend,
  ) {
    this.markAtStart = deps.mark.value;
    this.finalityAtStart =
      tags.length === 0
        ? null
        : Object.fromEntries(tags.map((tag) => [tag, deps.finality.mark(tag)]));
  }

  /** Puts the nodes that have reached the marks first. */
  order(nodes: readonly Node[], isRetry: boolean): readonly Node[] {
    const { mark, finality } = this.deps;
    const first = nodes[0];
    if (first === undefined || nodes.length === 1) return nodes;
    if (!isRetry && this.tags.length === 0 && mark.isReady(first)) return nodes;
    const rank = (node: Node): number =>
      2 * Number(finality.isBehind(node, this.tags)) + Number(!mark.isReady(node));
    const ranked = nodes.toSorted((a, b) => rank(a) - rank(b));
    // Reads return to the first node as soon as it is known to have caught up.
    if (ranked[0] !== first) mark.recheck(first);
    return ranked;
  }

  /** `result` is null when the reply is an error, or too large to be read. */
  check(
    call: Call,
    node: Node,
    result: Buffer | null,
    askedAt: number,
  ): Correction | Promise<Correction> {
    const subject = subjectOf(call.method);
    if (subject === 'height') return this.checkHeight(call, node, result, askedAt);
    if (subject === 'block') return this.checkBlock(call, node, result, askedAt);
    if (subject === undefined && result !== null && isRewind(call.method)) {
      return this.deps.mark.followRewind(node).then(() => null);
    }
    if (subject !== undefined && subject !== 'state' && result !== null) {
      this.raise(call, node, result, subject);
    }
    const tags = this.tags.length > 0 ? tagsIn(call.params) : this.tags;
    // Only a read may be made again.
    return tags.length > 0 && readKindOf([call.method])
      ? this.checkFinality(call, node, tags)
      : null;
  }

  private checkHeight(call: Call, node: Node, result: Buffer | null, askedAt: number): Correction {
    const { mark } = this.deps;
    const height = result && readHeight(result);
    if (height === null || call.id === undefined) return null;
    mark.claim(node, height, askedAt);
    if (!mark.binds(node, height)) return null;
    return resultReply(call.id, `"${toQuantity(mark.value)}"`);
  }

  private checkBlock(
    call: Call,
    node: Node,
    result: Buffer | null,
    askedAt: number,
  ): Correction | Promise<Correction> {
    const { mark, finality } = this.deps;
    const named = blockOf(call);
    const height = result && heightIn(result, 'block');
    if (named === 'safe' || named === 'finalized') {
      if (height === null) return this.checkFinality(call, node, [named]);
      mark.show(node, height, false);
      finality.show(node, named, height);
      return height < this.floorOf(named) ? this.byNumber(call, [named]) : null;
    }
    if (named !== 'latest') {
      if (height !== null && named !== 'pending') mark.show(node, height, isHash(named));
      return null;
    }
    if (height === null) return null;
    mark.claim(node, height, askedAt);
    const isFall = height < this.markAtStart && mark.binds(node, height);
    return isFall ? this.byNumber(call, ['latest']) : null;
  }

  private raise(call: Call, node: Node, result: Buffer, subject: Subject): void {
    const { mark } = this.deps;
    const height = heightIn(result, subject);
    if (height === null || height <= mark.value) return;
    // A client's own tracer writes what it likes.
    if (call.method.startsWith('debug_trace')) return;
    if (call.params?.includes('"pending"') || result.includes(NO_BLOCK_HASH)) return;
    mark.show(node, height, isHash(blockOf(call)));
  }

  /** The reply does not say which block a tag stood for, so the node is asked. */
  private async checkFinality(
    call: Call,
    node: Node,
    tags: readonly FinalityTag[],
  ): Promise<Correction> {
    const { mark, finality } = this.deps;
    let isFall = false;
    for (const tag of tags) {
      const height = await finality.ask(node, tag);
      if (height !== null) {
        mark.show(node, height, false);
        finality.show(node, tag, height);
      }
      isFall ||= (height ?? -1) < this.floorOf(tag);
    }
    return isFall ? this.byNumber(call, tags) : null;
  }

  private floorOf(tag: FinalityTag): number {
    return Math.min(this.finalityAtStart?.[tag] ?? -1, this.deps.finality.mark(tag));
  }

  private async byNumber(
    call: Call,
    tags: readonly (FinalityTag | 'latest')[],
  ): Promise<Correction> {
    const { mark, finality } = this.deps;
    const { id, method } = call;
    const asked = call.params?.toString() ?? '';
    let [params, height] = [asked, -1];
    for (const tag of tags) {
      height = tag === 'latest' ? Math.min(this.markAtStart, mark.value) : finality.mark(tag);
      if (height >= 0) params = params.replaceAll(`"${tag}"`, `"${toQuantity(height)}"`);
    }
    if (id === undefined) return null;
    const isBlock = subjectOf(method) === 'block';
    for (let tries = 0; params !== asked && tries < TRIES_BY_NUMBER; tries++) {
      const bytes = await this.resend(makeCall(method, params, id));
      const reply = isBlock ? readReplies(bytes) : null;
      if (Array.isArray(reply) || !reply?.result || !isNull(reply.result)) return bytes;
    }
    const message = `no node can answer in full yet (clients have seen block ${height})`;
    return errorReply(id, { code: INTERNAL_ERROR, message });
  }
}
