// One layer's requests in flight. The dispatcher bounds their number, gives them one timer, and
// tells the pool how their attempts went. The life of each request is in `dispatch.ts`.

import { Inflater } from '../http/body.js';
import type { Timer } from '../lib/clock.js';
import { LinkedList, type ListNode } from '../lib/linked-list.js';
import { isLetDown } from '../lib/requests.js';
import type { AttemptResult, Node } from '../pool/pool.js';
import type { NodeRequest } from '../upstream/upstream.js';
import { broadcast, type BroadcastPolicy } from './broadcast.js';
import { RequestContext } from './context.js';
import { Dispatch, TICK_MS, type DispatcherDeps, type Shared } from './dispatch.js';
import { proxyError, type ProxyError } from './errors.js';
import { Hedger } from './hedge.js';
import { SecondOpinions } from './opinions.js';
import type { Policy } from './policy.js';
import type { Outcome } from './response.js';
import { SilenceWatch } from './silence.js';
import type { ResponseWriter } from './writer.js';

/** Urgent requests are shed only at this multiple of the limit, so that a crowd cannot keep them out. */
const URGENT_ROOM = 1.25;

export class Dispatcher {
  private readonly shared: Shared;
  private readonly inFlight = new LinkedList<Dispatch>();
  private readonly shutdownListeners = new LinkedList<(error: ProxyError) => void>();
  private timer: Timer | null = null;

  constructor(deps: DispatcherDeps) {
    this.shared = {
      ...deps,
      silence: new SilenceWatch(deps.pool),
      hedger: new Hedger(deps, deps.pool.layer),
      opinions: new SecondOpinions(deps.clock),
      inflater: new Inflater(),
      budgets: new WeakMap(),
      held: { total: 0 },
      waiting: 0,
      shutdown: null,
    };
  }

  /** A policy that reads several answers in one response keeps their errors here too. */
  get opinions(): SecondOpinions {
    return this.shared.opinions;
  }

  /** All that runs on the node or waits for it, also behind its `max_requests_per_second`. */
  inFlightOn(node: Node): number {
    return node.upstream.inFlight + (this.shared.budgets.get(node)?.waiting ?? 0);
  }

  /** Never rejects. Without a `writer` to pipe a large response to, the response is held whole. */
  async dispatch(
    context: RequestContext,
    request: NodeRequest,
    policy: Policy | BroadcastPolicy,
    writer?: ResponseWriter,
  ): Promise<Outcome> {
    const { config, pool, waiting } = this.shared;
    const limit = config().limits.maxWaitingRequests;
    context.beginDispatch();
    const room = policy.isUrgent ? limit * URGENT_ROOM : limit;
    if (waiting >= room && context.origin === 'client') {
      const message = `${limit} requests are waiting for a node (limits.max_waiting_requests)`;
      return context.endDispatch({ ok: false, error: proxyError('overloaded', message) });
    }

    if (policy.strategy === 'broadcast') {
      const run = (child: RequestContext, share: Policy, into: AttemptResult[]): Promise<Outcome> =>
        this.runShare(new Dispatch(this.shared, child, request, share, undefined), into);
      return context.endDispatch(await broadcast(this.shared, run, context, policy));
    }

    const dispatch = new Dispatch(this.shared, context, request, policy, writer);
    const place = this.track(dispatch);
    const outcome = await dispatch.run();
    this.inFlight.remove(place);
    const attempts = dispatch.results;
    pool.record(attempts);
    if (attempts.length > 1) context.isRescued ||= isRescue(attempts);
    return context.endDispatch(outcome);
  }

  /** Requests that wait for a switch go on. */
  onRoute(): void {
    for (const dispatch of this.inFlight.toArray()) dispatch.wake();
  }

  /** For a request that waits on something other than a node. Returns what ends the listening. */
  onShutdown(listener: (error: ProxyError) => void): () => void {
    const place = this.shutdownListeners.append(listener);
    return () => void this.shutdownListeners.remove(place);
  }

  /** Ends every request with a 503, now and from now on. */
  close(): void {
    const error = proxyError('no_node', 'the proxy is shutting down');
    this.shared.shutdown = error;
    this.timer?.cancel();
    for (const listener of this.shutdownListeners.toArray()) listener(error);
    for (const dispatch of this.inFlight.toArray()) dispatch.wake();
  }

  /** Runs one node's share of a broadcast, and adds its attempts' results to `into`. */
  private async runShare(dispatch: Dispatch, into: AttemptResult[]): Promise<Outcome> {
    const place = this.track(dispatch);
    const outcome = await dispatch.run();
    this.inFlight.remove(place);
    into.push(...dispatch.results);
    return outcome;
  }

  private track(dispatch: Dispatch): ListNode<Dispatch> {
    const { clock, shutdown } = this.shared;
    if (!shutdown) this.timer ??= clock.after(TICK_MS, () => this.tick());
    return this.inFlight.append(dispatch);
  }

  private tick(): void {
    const { clock, silence } = this.shared;
    const all = this.inFlight.toArray();
    this.timer = all.length > 0 ? clock.after(TICK_MS, () => this.tick()) : null;
    silence.tick(new Set(all.flatMap((dispatch) => dispatch.awaitedNodes())), TICK_MS);
    for (const dispatch of all) dispatch.tick();
  }
}

function isRescue(attempts: readonly AttemptResult[]): boolean {
  const winner = attempts.find(({ outcome }) => outcome === 'ok');
  return attempts.some((one) => one.node !== winner?.node && winner && isLetDown(one));
}
