// Decides whether a validator's request for a duty failed, and on which node. One failed block
// pages an operator, so an error that a validator client expects and gets over does not count.

import type { TimedDuty } from '../../lib/counters.js';
import type { RequestContext } from '../../proxy/context.js';
import type { NodeResponse, Outcome } from '../../proxy/response.js';
import { isAllDuplicates } from '../errors.js';

/** A client that is told that SSZ is not spoken asks again in JSON. */
const WRONG_ENCODING = [406, 415];

/** The name of the node that failed the duty, or '' if none was asked. Null if it did not fail. */
export function failedOn(
  duty: TimedDuty,
  context: Pick<RequestContext, 'attempts' | 'result'>,
  outcome: Outcome,
): string | null {
  if (outcome.ok) return isFailure(duty, outcome.response) ? outcome.response.node.name : null;
  // A client that asks several beacon APIs at once hangs up on all but the quickest.
  if (outcome.error.kind === 'cancelled' && context.result !== 'failed') return null;
  return context.attempts[0]?.node.name ?? '';
}

function isFailure(duty: TimedDuty, response: NodeResponse): boolean {
  const { status } = response;
  if (status < 300 || WRONG_ENCODING.includes(status)) return false;
  // No node has collected anything that could be aggregated.
  if (status === 404 && (duty === 'aggregate' || duty === 'contribution')) return false;
  return !isAllDuplicates(response);
}
