// Publishes a signed message on every healthy node at once, so that one node's dead gossip cannot
// lose it. The same bytes are safe anywhere: a slashing takes two different signatures. The client
// gets the first success, and a rejection only when no node has taken the message.

import { sleep } from '../../lib/clock.js';
import type { Node } from '../../pool/pool.js';
import { waitUntil, type BroadcastPolicy, type Choice, type Tally } from '../../proxy/broadcast.js';
import type { LayerDeps } from '../../proxy/deps.js';
import type { Classification } from '../../proxy/policy.js';
import type { NodeResponse } from '../../proxy/response.js';
import { classifyResponse, readNodeError } from '../errors.js';
import type { ChainSpec } from '../spec.js';

/** These are for a slot of 12 s. A 202 says that a block was sent out, but failed to import. */
const IMPORT_WAIT_MS = 500;
const SUCCESS_WAIT_MS = 4000;
const PRODUCER_WAIT_MS = 500;

export interface Publication {
  readonly path: string;
  /** The node that produced the block. It gets it even if it is drained. */
  readonly producer: Node | undefined;
  /** The message lacks a payload that perhaps only the producer has, so the others get it second. */
  readonly needsProducer: boolean;
}

export function publishEverywhere(
  { clock, counters }: LayerDeps,
  spec: ChainSpec,
  { path, producer, needsProducer }: Publication,
): BroadcastPolicy {
  const classifyAs = (response: NodeResponse, repeated: boolean): Classification =>
    classifyResponse({ path, publishes: true, repeated, headSlot: 0 }, response);
  const producerEnded = needsProducer && producer ? new AbortController() : null;
  const othersTurn =
    producerEnded &&
    sleep(clock, spec.scaled(PRODUCER_WAIT_MS), producerEnded.signal).then(() => null);

  function choose(tally: Tally): Choice {
    const { responses, pending, failed } = tally;
    if (producer && !pending.includes(producer)) producerEnded?.abort();
    const taken = responses.filter(({ status, isGood }) => status < 300 && isGood);
    const success = taken.find(({ status }) => status !== 202);
    if (!success) {
      // A node that calls the message a duplicate has it, so nothing is gained by a long wait.
      const isKnown = responses.some(
        (one) => one.status >= 400 && classifyAs(one, true).kind === 'final',
      );
      const limitMs = spec.scaled(taken.length > 0 || isKnown ? IMPORT_WAIT_MS : SUCCESS_WAIT_MS);
      const wait = waitUntil(tally, responses.length > 0 ? limitMs : Infinity);
      if (wait) return wait;
    }
    const accepted = success ?? taken[0];
    if (accepted) {
      if (responses.some(({ status }) => status === 400)) counters.disagreement('acceptance');
      return { response: accepted };
    }

    // A node that gave no proper answer may have taken the message, and gossiped it to the others.
    // Nodes that differ may each have had a part of a list from the other.
    const repeated =
      pending.length + failed.length > 0 ||
      responses.some(({ isGood, body }) => !isGood || !responses[0]?.body.equals(body));
    const answers = responses.map((response) => {
      const classified = classifyAs(response, repeated);
      const isDuplicate = classified.kind === 'final';
      return { response: isDuplicate ? classified.response : response, isDuplicate };
    });
    // The client gets the answer with the lowest rank. Among 400s, that has the fewest failures.
    const rank = ({ response, isDuplicate }: (typeof answers)[number]): number => {
      if (isDuplicate && response.status < 300) return -3;
      // Only the producer's word counts on a message that the others cannot complete.
      if (needsProducer && response.node === producer) return -2;
      // A 400 calls the message invalid, which a node that is in trouble has not confirmed.
      if (response.status >= 500 && !isDuplicate) return -1;
      if (response.status !== 400) return Number.MAX_VALUE;
      return readNodeError(response).failures.length || Number.MAX_SAFE_INTEGER;
    };
    const [best] = answers.sort((a, b) => rank(a) - rank(b));
    return best ? { response: best.response } : { waitMs: Infinity };
  }

  return {
    strategy: 'broadcast',
    isUrgent: true,
    idempotent: true,
    goesOn: true,
    also: producer,
    precondition: (node) => (node === producer ? null : othersTurn),
    classify(response, { repeated }) {
      const lacksPayload = needsProducer && response.node !== producer && response.status >= 400;
      if (lacksPayload) return { kind: 'missing_data', reason: `HTTP ${response.status}` };
      return classifyAs(response, repeated);
    },
    choose,
  };
}
