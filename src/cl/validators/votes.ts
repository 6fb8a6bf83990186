// Chooses what a validator votes for: attestation data, and the root for a sync-committee message.
// All healthy nodes are asked at once, and exactly one node's answer is handed back. Checkpoints
// come first, because a vote on a wrongly justified chain can lock a validator out for good: only
// the answers with the source and target that most nodes share are candidates. Among those the
// newest agreed head wins. Validators that ask the same thing at once share one round.

import { headerValue, withoutHeaders } from '../../http/headers.js';
import { field, parseJson } from '../../jsonrpc/json.js';
import { withoutBom } from '../../jsonrpc/scan.js';
import type { Node } from '../../pool/pool.js';
import { waitUntil, type BroadcastPolicy, type Choice, type Tally } from '../../proxy/broadcast.js';
import { RequestContext } from '../../proxy/context.js';
import type { LayerDeps } from '../../proxy/deps.js';
import { proxyError, type ProxyError } from '../../proxy/errors.js';
import type { Policy } from '../../proxy/policy.js';
import type { NodeResponse, Outcome } from '../../proxy/response.js';
import type { NodeRequest } from '../../upstream/upstream.js';
import { within } from '../events/cursors.js';
import type { ChainSpec } from '../spec.js';
import { asRoot, asUint } from '../values.js';
import type { NodeHeads } from './heads.js';

/** For a slot of 12 s. A vote is due at 4 s, and must be signed and published by 4.5 s. */
const BEST_WAIT_MS = 400;
/** A late vote is still worth more than none. */
const ANY_WAIT_MS = 2000;
const LOOKUP_WAIT_MS = 100;
/** How often a round looks whether a node has moved on since it answered. */
const POLL_MS = 20;
/** Ends a broadcast whose answers are out of date. No client ever gets it. */
const ASK_AGAIN = proxyError('cancelled', 'the nodes have a newer head now');
const WARNING_EVERY_MS = 60_000;
const MAX_ANSWER_BYTES = 64 * 1024;

export type VoteKind = 'attestation' | 'sync_message';

interface Vote {
  readonly response: NodeResponse;
  readonly root: string;
  /** Source and target. Empty for a sync-committee root. */
  readonly checkpoints: string;
}

/** What is asked. `slot` is Infinity where the request names none. */
interface Question {
  readonly kind: VoteKind;
  readonly slot: number;
  readonly quorum: number;
}

interface Round {
  readonly context: RequestContext;
  readonly outcome: Promise<Outcome>;
  clients: number;
}

export class Votes {
  private readonly rounds = new Map<string, Round>();
  private warnedAt = -Infinity;

  constructor(
    private readonly deps: LayerDeps,
    private readonly spec: ChainSpec,
    private readonly heads: NodeHeads,
  ) {}

  async ask(
    context: RequestContext,
    kind: VoteKind,
    request: NodeRequest,
    { classify }: Pick<Policy, 'classify'>,
  ): Promise<Outcome> {
    const [path, search] = request.path.split('?');
    const query = new URLSearchParams(search);
    const slot = asUint(query.get('slot')) ?? Infinity;
    // Since Electra, all committees of a slot get the same data.
    if (this.spec.isElectra(slot) && asUint(query.get('committee_index')) !== null) {
      query.set('committee_index', '0');
    }
    query.sort();
    // A validator that has heard of a new head must not get the answer to an earlier question.
    const head = this.heads.agreed()?.root;
    const key = [path, query, headerValue(request.headers, 'accept'), head].join(' ');

    let round = this.rounds.get(key);
    if (!round) {
      const quorum = kind === 'attestation' ? this.deps.config().validators.quorum : 1;
      const shared = new RequestContext(this.deps, 'cl', 'client');
      shared.method = context.method;
      shared.onCancel(() => this.rounds.delete(key));
      const outcome = this.run(shared, request, { kind, slot, quorum }, classify);
      this.rounds.set(key, (round = { context: shared, outcome, clients: 0 }));
    }
    const joined = round;
    joined.clients++;
    context.onCancel(() => --joined.clients === 0 && joined.context.finish());
    context.beginDispatch();
    const outcome = await joined.outcome;
    context.attempts.push(...joined.context.attempts);
    return context.endDispatch(outcome);
  }

  private async run(
    context: RequestContext,
    request: NodeRequest,
    question: Question,
    classify: Policy['classify'],
  ): Promise<Outcome> {
    const { clock, dispatcher } = this.deps;
    const { heads, spec } = this;
    let chosen: NodeResponse | null = null;
    let mayRepeat = true;
    const policy: BroadcastPolicy = {
      strategy: 'broadcast',
      isUrgent: true,
      minNodes: Math.max(question.quorum, 2),
      idempotent: true,
      goesOn: false,
      maxBytes: MAX_ANSWER_BYTES,
      async classify(response, facts) {
        const root = readVote(question, response)?.root;
        if (root && heads.isFollowing && !heads.tree.get(root)) {
          await within(clock, spec.scaled(LOOKUP_WAIT_MS), heads.trace(response.node, root));
        }
        return (await classify?.(response, facts)) ?? { kind: 'accept' };
      },
      choose: (tally) => {
        const choice = this.choose(question, tally);
        if ('response' in choice) chosen = choice.response;
        if (!('waitMs' in choice) || !mayRepeat || !this.awaitsHead(question, tally)) return choice;
        const hasMovedOn = tally.responses.some(({ node }) => heads.hasAgreed(node));
        return hasMovedOn ? { error: ASK_AGAIN } : { waitMs: Math.min(choice.waitMs, POLL_MS) };
      },
    };
    // The clients of one round may not all take the same compression.
    const headers = withoutHeaders(request.headers, 'accept-encoding');
    let outcome = await dispatcher.dispatch(context, { ...request, headers }, policy);
    if (!outcome.ok && outcome.error === ASK_AGAIN) {
      mayRepeat = false;
      outcome = await dispatcher.dispatch(context, { ...request, headers }, policy);
    }
    // Each client's own context counts the error.
    context.error = null;
    context.finish();
    // When no healthy node answers, the answer is a reserve's, which nobody has confirmed.
    const isUnconfirmed =
      outcome.ok && outcome.response !== chosen && outcome.response.status < 300;
    return isUnconfirmed && question.quorum > 1
      ? { ok: false, error: noQuorum(question, 1) }
      : outcome;
  }

  /**
   * No answer has the agreed head yet. The node that announced it may hang on duty calls, while the
   * others get the block a moment after they answered, so they may have to be asked again.
   */
  private awaitsHead(question: Question, { responses }: Tally): boolean {
    const head = this.heads.agreed();
    const roots = responses.flatMap((response) => readVote(question, response)?.root ?? []);
    return !!head && head.slot <= question.slot && roots.length > 0 && !roots.includes(head.root);
  }

  private choose(question: Question, tally: Tally): Choice {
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

function noQuorum({ quorum }: Question, agreeing: number): ProxyError {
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
function readVote({ kind, slot }: Question, response: NodeResponse): Vote | null {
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
