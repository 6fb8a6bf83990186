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
import { classifyError, isAboutMethod, type ErrorClass } from './errors.js';
import { tagsIn } from './finality.js';
import { Freshness, type Correction, type FreshnessDeps, type Resend } from './freshness.js';
import { RECENT_BLOCKS, type History } from './history.js';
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
import type { Transactions } from './transactions/transactions.js';

export interface InquiryDeps extends FreshnessDeps {
  readonly pool: Pick<Pool, 'route' | 'nodes'>;
  readonly abilities: Abilities;
  readonly history: History;
  readonly transactions: Pick<Transactions, 'isPrivate'>;
}

/** What speaks against a reply: nothing (null), a reply to give instead, or a reason to retry. */
export type Objection = Correction | BadResponse;

/** Why a call went on from the nodes that did not have what it asks for. */
interface Search {
  /**
   * `pruned`: a node is known to lack the history. `block`: nodes said null for a block that exists.
   * `archive`: the empty result is probably true, and only an archive node could know better.
   */
  kind: 'pruned' | 'block' | 'archive';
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
    if (this.deps.transactions.isPrivate(call)) return { kind: 'final' };
    if (error.lacks === 'history') this.askElsewhere(call, node, 'pruned', error.reason);
    if (error.lacks !== 'method' || !isIdempotent(method)) return error;
    const { abilities } = this.deps;
    const allLackedIt = !this.someNodeMayHave(method);
    if (isAboutMethod(said, method)) abilities.noteLack(node, method);
    return allLackedIt && this.context.attempts.length === 0 ? { kind: 'final' } : error;
  }

  /** `result` is null when the reply is an error that stands, or is too large to be read. */
  check(
    call: Call,
    node: Node,
    result: Buffer | null,
    askedAt: number,
  ): Objection | Promise<Objection> {
    const gap = result && this.checkForGap(call, node, result);
    if (gap instanceof Promise) {
      return gap.then<Objection>((bad) => bad ?? this.freshness.check(call, node, result, askedAt));
    }
    return gap ?? this.freshness.check(call, node, result, askedAt);
  }

  private checkForGap(call: Call, node: Node, result: Buffer): MissingData {
    const search = this.searches?.get(call);
    const subject = subjectOf(call.method);
    const isBlank = isEmpty(result) || (subject === 'transaction' && result.length === NO_BYTES);
    if (!isBlank && search === undefined && subject !== 'logs') return null;
    if (subject === 'transaction') return this.checkByHash(call, node, result, isBlank);

    const block = blockOf(call);
    if (subject === undefined || subject === 'height') {
      const isBelieved = !isBlank || search?.kind !== 'pruned' || isArchive(node);
      return isBelieved ? null : this.askElsewhere(call, node, 'pruned', 'has an empty result');
    }
    // A block that came while the request was under way need not be in its reply.
    const head = Math.min(this.freshness.markAtStart, this.deps.mark.value);
    if (typeof block === 'number' && block > head) return null;
    if (typeof block !== 'number' && !isHash(block)) return null;
    if (subject === 'logs' || (isBlank && !isNull(result))) {
      return this.checkList(call, node, block, isBlank);
    }
    if (!isBlank) return null;
    return typeof block === 'number'
      ? this.checkNullBlock(call, node, block)
      : this.checkByHash(call, node, result, isBlank);
  }

  /** The block exists, so null stands only if every node that could have it says so. */
  private checkNullBlock(call: Call, node: Node, block: number): MissingData {
    const { mark, pool } = this.deps;
    const search = this.searches?.get(call);
    const isNotAsked = (other: Node): boolean =>
      other !== node && !search?.nodes.includes(other) && this.takesMethod(other, call.method);
    const allAgree =
      search?.kind !== 'pruned' &&
      mark.heightOf(node) >= block &&
      ![...this.healthy, ...pool.nodes.filter(isArchive)].some(isNotAsked) &&
      this.context.attempts.every(({ outcome }) => outcome === 'ok' || outcome === 'missing_data');
    return allAgree ? null : this.askElsewhere(call, node, 'block', `lacks block ${block}`);
  }

  /** A list of logs, receipts or traces, which a pruned node may leave empty or cut short. */
  private checkList(call: Call, node: Node, from: BlockRef, isBlank: boolean): MissingData {
    const { history, mark } = this.deps;
    if (isArchive(node)) return null;
    const isPruned = this.searches?.get(call)?.kind === 'pruned';
    const isOld =
      typeof from === 'number' ? from < mark.value - RECENT_BLOCKS : !history.notOld.get(from);
    if (!isPruned && !(isOld && this.hasArchive(call))) return null;
    // Indexers ask for each new block's logs by its hash.
    if (!isPruned && isHash(from) && !isBlank) return null;

    const isLogs = subjectOf(call.method) === 'logs';
    const end = rangeEnd(call);
    const to = Math.min(typeof end === 'number' ? end : Infinity, mark.value);
    const checked = isLogs
      ? history.holds(node, from, to, isPruned && isBlank)
      : history.holdsEmptyBlock(node, from);
    return checked.then((holding) => {
      if (holding === 'lacks' || (isPruned && isBlank && holding === 'unknown')) {
        return this.askElsewhere(call, node, 'pruned', 'lacks the history that the call asks for');
      }
      // One block's logs speak for that block, but a node may keep only some contracts' old logs.
      const isShown = holding === 'holds' && (!isLogs || isHash(from));
      if (isPruned || !isBlank || isShown) return null;
      return this.askElsewhere(
        call,
        node,
        'archive',
        'may lack the history that the call asks for',
      );
    });
  }

  /** A hash does not tell whether its transaction or block is old or still to come. */
  private checkByHash(call: Call, node: Node, result: Buffer, isBlank: boolean): MissingData {
    const { history, mark } = this.deps;
    const search = this.searches?.get(call);
    const isTransaction = subjectOf(call.method) === 'transaction';
    if (!isBlank) {
      const height = heightIn(result, 'transaction') ?? Infinity;
      for (const lacking of search?.nodes ?? []) {
        if (height < mark.heightOf(lacking) - 1) history.prunesTransactions.add(lacking);
      }
      return null;
    }
    const hash = hashOf(call);
    if (isArchive(node)) {
      if (hash !== null && search !== undefined) history.notOld.set(hash, true);
      return null;
    }
    if (search?.kind === 'pruned')
      return this.askElsewhere(call, node, 'pruned', 'has an empty result');
    if (hash === null || !this.hasArchive(call) || history.notOld.get(hash)) return null;
    if (!isTransaction) return this.askElsewhere(call, node, 'archive', 'may lack old blocks');

    const askElsewhere = (): BadResponse =>
      history.prunesTransactions.has(node)
        ? this.askElsewhere(call, node, 'pruned', 'lacks old transactions')
        : this.askElsewhere(call, node, 'archive', 'may lack old transactions');
    if (call.method !== 'eth_getTransactionReceipt') return askElsewhere();
    return history.hasRecently(node, hash, mark.value - 1).then((isRecent) => {
      if (isRecent) history.notOld.set(hash, true);
      return isRecent ? null : askElsewhere();
    });
  }

  /** Sends the call on. Only a result that is probably true is kept to fall back on. */
  private askElsewhere(call: Call, node: Node, kind: Search['kind'], reason: string): BadResponse {
    const search = (this.searches ??= new Map<Call, Search>()).get(call) ?? { kind, nodes: [] };
    if (search.kind !== 'pruned') search.kind = kind;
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

/** Null if nothing is missing from a result. */
type MissingData = BadResponse | null | Promise<BadResponse | null>;

/** The length of `"0x"`, which geth gives for the raw form of a transaction that it lacks. */
const NO_BYTES = 4;

function isArchive(node: Node): boolean {
  return node.config.archive === true;
}
