// Asks all healthy nodes at once what a validator should vote for, and hands back exactly one node's
// answer (vote-choice.ts). Validators that ask the same thing at the same time share one round. If
// the nodes get a new head while a round waits, they are asked a second time.

import { headerValue, withoutHeaders } from '../../http/headers.js';
import { within } from '../../lib/clock.js';
import { waitUntil, type BroadcastPolicy, type Choice, type Tally } from '../../proxy/broadcast.js';
import { RequestContext } from '../../proxy/context.js';
import type { LayerDeps } from '../../proxy/deps.js';
import { proxyError } from '../../proxy/errors.js';
import { ACCEPT, type Policy } from '../../proxy/policy.js';
import type { NodeResponse, Outcome } from '../../proxy/response.js';
import type { NodeRequest } from '../../upstream/upstream.js';
import type { BlockHistory } from '../history.js';
import type { ChainSpec } from '../spec.js';
import { asUint } from '../values.js';
import type { NodeHeads } from './heads.js';
import {
  BEST_WAIT_MS,
  noQuorum,
  readVote,
  VoteChooser,
  type Question,
  type VoteKind,
} from './vote-choice.js';

/** These are for a slot of 12 s. By this time the first answers are used, if no second one has come. */
const SECOND_ANSWER_WAIT_MS = 480;
const LOOKUP_WAIT_MS = 100;
/** How often a round looks whether a node has moved on since it answered. */
const POLL_MS = 20;
/** Ends a broadcast whose answers are out of date. No client ever gets it. */
const ASK_AGAIN = proxyError('cancelled', 'the nodes have a newer head now');
const MAX_ANSWER_BYTES = 64 * 1024;
/** A node's answer depends on these, so only clients that send the same share a round. */
const VARY = ['accept', 'authorization'];

interface Round {
  readonly context: RequestContext;
  readonly outcome: Promise<Outcome>;
  clients: number;
}

export class Votes {
  private readonly rounds = new Map<string, Round>();
  private readonly chooser: VoteChooser;

  constructor(
    private readonly deps: LayerDeps,
    private readonly spec: ChainSpec,
    private readonly heads: NodeHeads,
    private readonly history: BlockHistory,
  ) {
    this.chooser = new VoteChooser(deps, spec, heads);
  }

  async ask(
    context: RequestContext,
    kind: VoteKind,
    request: NodeRequest,
    { classify }: Pick<Policy, 'classify'>,
  ): Promise<Outcome> {
    const [route, search] = request.path.split('?');
    const query = new URLSearchParams(search);
    const slot = asUint(query.get('slot')) ?? Infinity;
    // Since Electra, all committees of a slot get the data of committee 0.
    const isForAll = this.spec.isElectra(slot) && asUint(query.get('committee_index')) !== null;
    if (isForAll) query.set('committee_index', '0');
    const path = isForAll ? `${route}?${query.toString()}` : request.path;
    // The clients of one round may not all take the same compression.
    const headers = withoutHeaders(request.headers, 'accept-encoding');
    // A validator that has heard of a new head must not get the answer to an earlier question.
    const known = [this.heads.agreed()?.root, this.history.lastShown];
    query.sort();
    const key = [route, query, ...VARY.map((name) => headerValue(headers, name)), ...known].join(
      '\n',
    );

    let round = this.rounds.get(key);
    if (!round) {
      const quorum = kind === 'attestation' ? this.deps.config().validators.quorum : 1;
      const shared = new RequestContext(this.deps, 'cl', 'client');
      shared.method = context.method;
      shared.onCancel(() => this.rounds.delete(key));
      const outcome = this.run(
        shared,
        { ...request, path, headers },
        { kind, slot, quorum },
        classify,
      );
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
    let firstAnswers: Tally['responses'] | null = null;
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
        return (await classify?.(response, facts)) ?? ACCEPT;
      },
      choose: (tally) => {
        const choice = firstAnswers
          ? this.chooseAgain(question, tally, firstAnswers)
          : this.chooseOrAskAgain(question, tally);
        if ('response' in choice) chosen = choice.response;
        if ('error' in choice && choice.error === ASK_AGAIN) firstAnswers = [...tally.responses];
        return choice;
      },
    };
    let outcome = await dispatcher.dispatch(context, request, policy);
    if (firstAnswers) outcome = await dispatcher.dispatch(context, request, policy);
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

  private chooseOrAskAgain(question: Question, tally: Tally): Choice {
    const choice = this.chooser.choose(question, tally);
    if (!('waitMs' in choice) || !this.chooser.awaitsHead(question, tally)) return choice;
    const hasMovedOn = tally.responses.some(({ node }) => this.heads.hasAgreed(node));
    return hasMovedOn ? { error: ASK_AGAIN } : { waitMs: Math.min(choice.waitMs, POLL_MS) };
  }

  /** When the time is up, a node's first answer stands for its second, so that its checkpoints count. */
  private chooseAgain(question: Question, tally: Tally, firstAnswers: Tally['responses']): Choice {
    const { responses } = tally;
    const limitMs = responses.length > 0 ? BEST_WAIT_MS : SECOND_ANSWER_WAIT_MS;
    const wait = waitUntil(tally, this.spec.scaled(limitMs));
    if (wait) {
      const choice = this.chooser.choose(question, tally);
      return 'response' in choice ? choice : wait;
    }
    const standing = firstAnswers.filter(({ node }) => !responses.some((one) => one.node === node));
    return this.chooser.choose(question, { ...tally, responses: [...responses, ...standing] });
  }
}
