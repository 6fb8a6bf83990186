// One client request's search for true answers, the same for a single call and for each call of a
// batch. It says which nodes may be asked for a call and in what order, and whether a reply stands.
//
// A node is passed over if its config forbids the method, or if it lacks a method that another may
// have. An empty result does not stand when it may come from ignorance:
//
//   - It would replace another node's word that the history is gone, and this node cannot show that
//     it holds that history.
//   - It is `null` for a block below the head.
//   - It is about an old transaction or old logs, and an archive node has not been asked.

import type { Call, RpcError } from '../jsonrpc/messages.js';
import type { Node, Pool } from '../pool/pool.js';
import type { RequestContext } from '../proxy/context.js';
import type { BadResponse } from '../proxy/policy.js';
import { allows, type Abilities } from './abilities.js';
import { classifyError, type ErrorClass } from './errors.js';
import { tagsIn } from './finality.js';
import { Freshness, type Correction, type FreshnessDeps, type Resend } from './freshness.js';
import type { History } from './history.js';
import { isIdempotent } from './methods.js';
import {
  blockOf,
  hashOf,
  heightIn,
  isEmpty,
  isHash,
  isNull,
  rangeEnd,
  subjectOf,
  type BlockRef,
} from './targets.js';

/** No node prunes blocks this near its head. */
const RECENT_BLOCKS = 64;

export interface InquiryDeps extends FreshnessDeps {
  readonly pool: Pick<Pool, 'route' | 'nodes'>;
  readonly abilities: Abilities;
  readonly history: History;
}

/** Null lets a reply stand, a buffer replaces it, and a bad response sends the call on. */
export type Verdict = Correction | BadResponse;

/** Why a call went on from the nodes that did not have what it asks for. */
interface Search {
  /**
   * `gone`: a node is known to lack the history. `block`: nodes said null for a block that exists.
   * `archive`: the empty result is probably true, and only an archive node could know better.
   */
  kind: 'gone' | 'block' | 'archive';
  readonly nodes: Node[];
}

export class Inquiry {
  private readonly freshness: Freshness;
  private searches: Map<Call, Search> | null = null;

  /** `json` is the part of the request in which a block may be named. */
  constructor(
    private readonly deps: InquiryDeps,
    private readonly context: RequestContext,
    json: Buffer | undefined,
    resend: Resend,
  ) {
    this.freshness = new Freshness(deps, tagsIn(json), resend);
  }

  get namesFinality(): boolean {
    return this.freshness.tags.length > 0;
  }

  // Which node to ask

  order(nodes: readonly Node[], isRead: boolean): readonly Node[] {
    const fresh = isRead ? this.freshness.order(nodes, this.context.attempts.length > 0) : nodes;
    if (this.searches === null) return fresh;
    return [...fresh.filter(isArchive), ...fresh.filter((node) => !isArchive(node))];
  }

  takes(node: Node, call: Call): boolean {
    const search = this.searches?.get(call);
    if (search?.kind === 'archive' && !isArchive(node)) return false;
    return this.takesMethod(node, call.method);
  }

  /** While every node lacks a method, the first in line is still asked, and gives its own error. */
  takesMethod(node: Node, method: string): boolean {
    if (!allows(node, method)) return false;
    return !this.deps.abilities.lacks(node, method) || !this.someNodeMayHave(method);
  }

  /** The healthy nodes besides `node` that have not failed this request, and that `takes` accepts. */
  others(node: Node, takes: (other: Node) => boolean): Node[] {
    const { attempts } = this.context;
    const hasFailed = (other: Node): boolean =>
      attempts.some((one) => one.node === other && one.outcome !== 'ok');
    return this.healthy.filter((other) => other !== node && !hasFailed(other) && takes(other));
  }

  // Whether a reply stands

  classifyError(call: Call, node: Node, said: RpcError): ErrorClass {
    const { method } = call;
    const error = classifyError(method, said);
    if (error.kind !== 'missing_data') return error;
    if (error.lacks === 'history') this.goOn(call, node, 'gone', error.reason);
    if (error.lacks !== 'method' || !isIdempotent(method)) return error;
    const { abilities } = this.deps;
    const wasHopeless = !this.someNodeMayHave(method);
    abilities.noteLack(node, method);
    return wasHopeless && this.context.attempts.length === 0 ? { kind: 'final' } : error;
  }

  /** `result` is null when the reply is an error that stands, or is too large to be read. */
  check(
    call: Call,
    node: Node,
    result: Buffer | null,
    askedAt: number,
  ): Verdict | Promise<Verdict> {
    const doubt = result && this.doubt(call, node, result);
    if (doubt instanceof Promise) {
      return doubt.then<Verdict>((bad) => bad ?? this.freshness.check(call, node, result, askedAt));
    }
    return doubt ?? this.freshness.check(call, node, result, askedAt);
  }

  private doubt(call: Call, node: Node, result: Buffer): Doubt {
    const search = this.searches?.get(call);
    const subject = subjectOf(call.method);
    const isBlank = isEmpty(result) || (subject === 'transaction' && result.length === NO_BYTES);
    if (!isBlank && search === undefined && subject !== 'logs') return null;
    if (subject === 'transaction') return this.doubtByHash(call, node, result, isBlank);

    const block = blockOf(call);
    if (subject === undefined || subject === 'height') {
      const isBelieved = !isBlank || search?.kind !== 'gone' || isArchive(node);
      return isBelieved ? null : this.goOn(call, node, 'gone', 'has an empty result');
    }
    if (typeof block === 'number' && block > this.deps.mark.value) return null;
    if (typeof block !== 'number' && !isHash(block)) return null;
    if (subject === 'logs' || (isBlank && !isNull(result))) {
      return this.doubtList(call, node, block, isBlank);
    }
    if (!isBlank) return null;
    return typeof block === 'number'
      ? this.doubtNullBlock(call, node, block)
      : this.doubtByHash(call, node, result, isBlank);
  }

  /** The block exists, so null stands only if every node that could have it says so. */
  private doubtNullBlock(call: Call, node: Node, block: number): Doubt {
    const { mark, pool } = this.deps;
    const search = this.searches?.get(call);
    const isUnheard = (other: Node): boolean =>
      other !== node && !search?.nodes.includes(other) && this.takesMethod(other, call.method);
    const isLastWord =
      search?.kind !== 'gone' &&
      mark.heightOf(node) >= block &&
      ![...this.healthy, ...pool.nodes.filter(isArchive)].some(isUnheard) &&
      this.context.attempts.every(({ outcome }) => outcome === 'ok' || outcome === 'missing_data');
    return isLastWord ? null : this.goOn(call, node, 'block', `lacks block ${block}`);
  }

  /** A list of logs, receipts or traces, which a pruned node may leave empty or cut short. */
  private doubtList(call: Call, node: Node, from: BlockRef, isBlank: boolean): Doubt {
    const { history, mark } = this.deps;
    if (isArchive(node)) return null;
    const isGone = this.searches?.get(call)?.kind === 'gone';
    const isOld = typeof from !== 'number' || from < mark.value - RECENT_BLOCKS;
    if (!isGone && !(isOld && this.hasArchive(call))) return null;
    // Indexers ask for each new block's logs by its hash.
    if (!isGone && isHash(from) && !isBlank) return null;

    const isLogs = subjectOf(call.method) === 'logs';
    const end = rangeEnd(call);
    const to = Math.min(typeof end === 'number' ? end : Infinity, mark.value);
    const checked = isLogs
      ? history.holds(node, from, to, isGone && isBlank)
      : history.holdsEmptyBlock(node, from);
    return checked.then((holding) => {
      if (holding === 'lacks' || (isGone && isBlank && holding === 'unknown')) {
        return this.goOn(call, node, 'gone', 'lacks the history that the call asks for');
      }
      // One block's logs speak for that block, but a node may keep only some contracts' old logs.
      const isShown = holding === 'holds' && (!isLogs || isHash(from));
      if (isGone || !isBlank || isShown) return null;
      return this.goOn(call, node, 'archive', 'may lack the history that the call asks for');
    });
  }

  /** A hash does not tell whether its transaction or block is old or still to come. */
  private doubtByHash(call: Call, node: Node, result: Buffer, isBlank: boolean): Doubt {
    const { history, mark } = this.deps;
    const search = this.searches?.get(call);
    const isTransaction = subjectOf(call.method) === 'transaction';
    if (!isBlank) {
      const height = heightIn(result, 'transaction') ?? Infinity;
      for (const lacking of search?.nodes ?? []) {
        if (height < mark.heightOf(lacking) - 1) history.forgetful.add(lacking);
      }
      return null;
    }
    const hash = hashOf(call);
    if (isArchive(node)) {
      if (hash !== null && search !== undefined) history.notOld.set(hash, true);
      return null;
    }
    if (search?.kind === 'gone') return this.goOn(call, node, 'gone', 'has an empty result');
    if (hash === null || !this.hasArchive(call) || history.notOld.get(hash)) return null;
    if (!isTransaction) return this.goOn(call, node, 'archive', 'may lack old blocks');

    const goOn = (): BadResponse =>
      history.forgetful.has(node)
        ? this.goOn(call, node, 'gone', 'lacks old transactions')
        : this.goOn(call, node, 'archive', 'may lack old transactions');
    if (call.method !== 'eth_getTransactionReceipt') return goOn();
    return history.hasRecently(node, hash, mark.value - 1).then((isRecent) => {
      if (isRecent) history.notOld.set(hash, true);
      return isRecent ? null : goOn();
    });
  }

  /** Sends the call on. Only a result that is probably true is kept to fall back on. */
  private goOn(call: Call, node: Node, kind: Search['kind'], reason: string): BadResponse {
    const search = (this.searches ??= new Map<Call, Search>()).get(call) ?? { kind, nodes: [] };
    if (search.kind !== 'gone') search.kind = kind;
    search.nodes.push(node);
    this.searches.set(call, search);
    return { kind: 'missing_data', reason, isMisleading: kind !== 'archive' };
  }

  private get healthy(): readonly Node[] {
    const { route } = this.deps.pool;
    return route.state === 'serving' ? route.nodes : [];
  }

  private hasArchive({ method }: Call): boolean {
    return this.deps.pool.nodes.some((node) => isArchive(node) && allows(node, method));
  }

  private someNodeMayHave(method: string): boolean {
    const { abilities } = this.deps;
    return this.healthy.some((node) => allows(node, method) && !abilities.lacks(node, method));
  }
}

type Doubt = BadResponse | null | Promise<BadResponse | null>;

/** The length of `"0x"`, which geth gives for the raw form of a transaction that it lacks. */
const NO_BYTES = 4;

function isArchive(node: Node): boolean {
  return node.config.archive === true;
}
