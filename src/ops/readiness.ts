import type { Pool } from '../pool/pool.js';
import { textReply, type Reply } from './reply.js';

/** 200 when each of these layers has an active node; otherwise 503, with a line for each reason. */
export function readiness(pools: readonly Pool[], isStopping: boolean): Reply {
  if (isStopping) return textReply(503, 'shutting down');
  const problems = pools.flatMap((pool) => {
    const problem = whyNotReady(pool);
    return problem === null ? [] : [`${pool.layer}: ${problem}`];
  });
  return problems.length === 0 ? textReply(200, 'OK') : textReply(503, problems.join('\n'));
}

function whyNotReady({ snapshot, route }: Pool): string | null {
  if (snapshot.nodes.length === 0) return 'no node is configured';
  if (route.state === 'down') return route.reason;
  // Requests wait out a switch and then succeed. Replicas switch at the same moment, so turning
  // unready for it would take them all out of a load balancer together.
  return snapshot.active === null ? snapshot.reason : null;
}
