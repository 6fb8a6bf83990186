// Chooses one of the nodes' answers to a request for attestation data, or for the root of a
// sync-committee message. Checkpoints come first, because a vote on a wrongly justified chain can
// lock a validator out for good: only the answers with the source and target that most nodes share
// are candidates. Among those the newest agreed head wins.

import { field, parseJson } from '../../jsonrpc/json.js';
import { withoutBom } from '../../jsonrpc/scan.js';
import type { Node } from '../../pool/pool.js';
import { waitUntil, type Choice, type Tally } from '../../proxy/broadcast.js';
import type { LayerDeps } from '../../proxy/deps.js';
import { proxyError, type ProxyError } from '../../proxy/errors.js';
import type { NodeResponse } from '../../proxy/response.js';
import type { ChainSpec } from '../spec.js';
import { asRoot, asUint } from '../values.js';
import type { NodeHeads } from './heads.js';

/** For a slot of 12 s. A vote is due at 4 s, and must be signed and published by 4.5 s. */
export const BEST_WAIT_MS = 400;
/** A late vote is still worth more than none. */
const ANY_WAIT_MS = 2000;
const WARNING_EVERY_MS = 60_000;

export type VoteKind = 'attestation' | 'sync_message';

interface Vote {
  readonly response: NodeResponse;
  readonly root: string;
  /** Source and target. Empty for a sync-committee root. */
  readonly checkpoints: string;
}

/** What is asked. `slot` is Infinity where the request names none. */
export interface Question {
  readonly kind: VoteKind;
  readonly slot: number;
  readonly quorum: number;
}

export class VoteChooser {
  private warnedAt = -Infinity;

  constructor(
    private readonly deps: LayerDeps,
    private readonly spec: ChainSpec,
    private readonly heads: NodeHeads,
  ) {}

  /**
   * No answer has the agreed head yet. The node that announced it may hang on duty calls, while the
   * others get the block a moment after they answered, so they may have to be asked again.
   */
  awaitsHead(question: Question, { responses }: Tally): boolean {
    const head = this.heads.agreed();
    const roots = responses.flatMap((response) => readVote(question, response)?.root ?? []);
    return !!head && head.slot <= question.slot && roots.length > 0 && !roots.includes(head.root);
  }

  choose(question: Question, tally: Tally): Choice {
    const { responses, pending, active } = tally;
    const { quorum } = question;
    const votes = responses.flatMap((response) => readVote(question, response) ?? []);
    const groups = byCheckpoints(votes, active);
    const [best = [], rival = []] = groups;

    if (best.length < quorum) {
      const mayCome = best.length + pending.length >= quorum;
      const limitMs = responses.length > 0 ? this.spec.scaled(ANY_WAIT_MS) : Infinity;
      const wait = mayCome || votes.length === 0 ? waitUntil(tally, limitMs) : null;
      if (wait || responses.length === 0) return wait ?? { waitMs: Infinity };
      if (groups.length > 1) this.deps.counters.disagreement('checkpoints');
      // An optimistic node's refusal is the truth about it, and goes to the client as it is.
      const own = responses.find(({ node }) => node === active) ?? responses[0];
      const response = responses.find(({ status }) => status === 503) ?? own;
      const passes = response && votes.length === 0 && (quorum === 1 || response.status >= 300);
      return passes ? { response } : { error: noQuorum(question, best.length) };
    }

    const { vote, isFinal } = this.newestAgreed(question, best, votes, tally);
    const hasActive = best.some(({ response }) => response.node === active);
    const lead = best.length + (hasActive ? 0.5 : 0) - rival.length - pending.length;
    const isCertain = isFinal && (question.kind === 'sync_message' || lead > 0);
    const wait = isCertain ? null : waitUntil(tally, this.spec.scaled(BEST_WAIT_MS));
    if (wait) return wait;

    if (!isCertain) for (const node of pending) this.heads.noteSilent(node);
    if (groups.length > 1) this.deps.counters.disagreement('checkpoints');
    if (votes.some(({ root }) => root !== vote.root)) this.deps.counters.disagreement('head');
    if (rival.length === best.length) this.warnOfTie(question, vote, rival);
    return { response: vote.response };
  }

  /** `isFinal` if no node that has yet to answer can have a better head. */
  private newestAgreed(
    question: Question,
    candidates: readonly Vote[],
    votes: readonly Vote[],
    { pending, active }: Tally,
  ): { vote: Vote; isFinal: boolean } {
    const { heads } = this;
    const { tree } = heads;
    const views = heads.views(new Map(votes.map(({ response, root }) => [response.node, root])));
    const ranked = candidates.map((vote) => {
      const block = tree.get(vote.root);
      const isAgreed = !block || tree.isAgreed(block, views);
      const backers = votes.filter(({ root }) => root === vote.root).length;
      return { vote, block, isAgreed, weight: backers + (vote.response.node === active ? 0.5 : 0) };
    });
    const { vote, block, isAgreed, weight } = ranked.reduce((best, next) => {
      const newer = best.block && next.block ? next.block.slot - best.block.slot : 0;
      const lead =
        Number(next.isAgreed) - Number(best.isAgreed) || newer || next.weight - best.weight;
      return lead > 0 ? next : best;
    });
    if (!block) return { vote, isFinal: weight > pending.length };
    const hasNoNewer = (node: Node): boolean => {
      const head = tree.get(views.get(node));
      if (!head || !heads.hears(node)) return false;
      return head.slot <= block.slot || !tree.isAgreed(head, views);
    };
    return {
      vote,
      isFinal: isAgreed && (block.slot >= question.slot || pending.every(hasNoNewer)),
    };
  }

  private warnOfTie({ slot }: Question, { response }: Vote, rival: readonly Vote[]): void {
    const { clock, log } = this.deps;
    if (clock.now() - this.warnedAt < WARNING_EVERY_MS) return;
    this.warnedAt = clock.now();
    const { name } = response.node;
    const others = rival.map((vote) => vote.response.node.name).join(', ');
    log.warn(
      { layer: 'cl', node: name },
      `${name} and ${others} disagree on the source or target of slot ${slot}, and neither side has a majority; validators vote with ${name}`,
    );
  }
}

export function noQuorum({ quorum }: Question, agreeing: number): ProxyError {
  const message = `${quorum} nodes must agree on the source and target (validators.quorum), and only ${agreeing} did`;
  return proxyError('no_quorum', message);
}

/** The largest group first. Of two as large, the one with the active node. */
function byCheckpoints(votes: readonly Vote[], active: Node): Vote[][] {
  const groups = new Map<string, Vote[]>();
  for (const vote of votes) {
    groups.set(vote.checkpoints, [...(groups.get(vote.checkpoints) ?? []), vote]);
  }
  const weight = (group: readonly Vote[]): number =>
    group.length + (group.some(({ response }) => response.node === active) ? 0.5 : 0);
  return [...groups.values()].sort((a, b) => weight(b) - weight(a));
}

/** Slot (8), index (8), head (32), then source and target: each an epoch (8) and a root (32). */
const SSZ_BYTES = 128;

/** Null for an error, an unverified head, and whatever is no answer to the question. */
export function readVote({ kind, slot }: Question, response: NodeResponse): Vote | null {
  const { status, text } = response;
  if (status !== 200 || text === null) return null;
  const json = parseJson(withoutBom(text));
  if (json === undefined && kind === 'attestation' && text.length === SSZ_BYTES) {
    const root = (at: number): string => `0x${text.toString('hex', at, at + 32)}`;
    const checkpoints = [48, 88].flatMap((at) => [text.readBigUInt64LE(at), root(at + 8)]).join();
    return Number(text.readBigUInt64LE()) === slot
      ? { response, root: root(16), checkpoints }
      : null;
  }

  const data = field(json, 'data');
  const root = asRoot(field(data, kind === 'attestation' ? 'beacon_block_root' : 'root'));
  if (root === null || field(json, 'execution_optimistic') === true) return null;
  if (kind === 'sync_message') return { response, root, checkpoints: '' };
  const parts = ['source', 'target'].flatMap((name) => [
    asUint(field(data, name, 'epoch')),
    asRoot(field(data, name, 'root')),
  ]);
  if (parts.includes(null) || asUint(field(data, 'slot')) !== slot) return null;
  return { response, root, checkpoints: parts.join() };
}
