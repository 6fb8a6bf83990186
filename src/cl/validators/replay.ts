// A validator client tells its beacon node about fee recipients, subnets and builder registrations,
// and the node forgets them when it restarts. This module keeps that state, copies each accepted
// request to the standbys, and replays all of it to a node that is new, was down or may have
// restarted. A node passes builder registrations on to the relays, so a standby gets them only if it
// has `copy_registrations`.

import { headerValue } from '../../http/headers.js';
import { sleep } from '../../lib/clock.js';
import { withoutSpareMetered } from '../../pool/metered.js';
import { activeNode, isHealthy, type Node } from '../../pool/pool.js';
import type { LayerDeps } from '../../proxy/deps.js';
import type { NodeResponse } from '../../proxy/response.js';
import type { NodeRequest } from '../../upstream/upstream.js';
import type { ChainSpec } from '../spec.js';
import { classifyResponse, readNodeError } from '../errors.js';
import { STATE_NAMES, type StateName } from '../routes.js';
import { StateChannel } from './channel.js';
import { STATE_KINDS } from './kinds.js';
import { StateStore } from './store.js';

const FEE_RECIPIENT_WAIT_MS = 500;
const WARNING_EVERY_MS = 60_000;
/** A node or its gateway gives these statuses without processing the request. */
const NOT_PROCESSED = new Set([429, 502, 503, 504]);
/** The client's other headers, its credentials among them, were meant for one node. */
const COPIED_HEADERS = ['content-type', 'eth-consensus-version'];

export class ValidatorState {
  private readonly stores: ReadonlyMap<StateName, StateStore>;
  private readonly channels = new WeakMap<Node, Map<StateStore, StateChannel>>();
  private active: Node | null = null;
  private sweptEpoch = -1;
  private lastTimestamp = 0;
  private warnedAt = -Infinity;

  constructor(
    private readonly deps: LayerDeps,
    private readonly spec: ChainSpec,
    private readonly closed: AbortSignal,
  ) {
    const storeOf = (name: StateName): StateStore =>
      new StateStore(STATE_KINDS[name], deps.store.table(`validators.${name}`), deps.clock, () =>
        this.warnOfLoss(name),
      );
    this.stores = new Map(STATE_NAMES.map((name) => [name, storeOf(name)]));
  }

  /** The wall time, made to rise with each call so that it puts requests in order. */
  timestamp(): number {
    return (this.lastTimestamp = Math.max(this.deps.clock.wall(), this.lastTimestamp + 0.01));
  }

  /** `sentAt` comes from `timestamp`. `reply` is what the client got; null if no node answered. */
  keep(name: StateName, request: NodeRequest, sentAt: number, reply: NodeResponse | null): void {
    const { pool } = this.deps;
    // From a registration such a status may be a relay's, which a copy would only reach again.
    const isUnprocessed = NOT_PROCESSED.has(reply?.status ?? 0) && !STATE_KINDS[name].reachesRelays;
    const response = isUnprocessed ? null : reply;
    const store = this.stores.get(name);
    const rejected = response ? rejectedItems(request, response) : new Set<number>();
    if (!store || !rejected || !request.body?.length || this.closed.aborted) return;
    void this.spec.load();

    const { isEmpty } = store;
    // If no node answered, they may all be dead, and the last known head may be old.
    const slot = response ? this.currentSlot() : null;
    store.add({ request, sentAt, isAccepted: response !== null, rejected, slot });
    // Only the store knows which of a failed request's fee recipients are still the latest.
    const isCopied = rejected.size === 0 && (response !== null || !store.kind.isFeeRecipient);

    for (const node of pool.nodes) {
      const channel = this.channel(node, store);
      if (isEmpty) channel.isStale = false;
      // A replay that is under way may overwrite what the node has just accepted.
      if (node === response?.node && (!channel.sending || store.kind.reachesRelays)) continue;
      if (isCopied && this.getsCopies(node, store)) channel.copy(copyOf(request));
      else channel.markStale();
      this.sendPending(node, store);
    }
  }

  /** Resolves once the node has them, or after half a second. Null if there is no need to wait. */
  giveFeeRecipients(node: Node, signal?: AbortSignal): Promise<null> | null {
    const sending = this.feeRecipients()
      .map((store) => this.channel(node, store).flush())
      .filter((promise) => promise !== null);
    if (sending.length === 0) return null;
    const done = new AbortController();
    const stop = (): void => done.abort();
    signal?.addEventListener('abort', stop, { signal: done.signal });
    void Promise.all(sending).then(stop);
    return sleep(this.deps.clock, FEE_RECIPIENT_WAIT_MS, done.signal).then(() => {
      stop();
      return null;
    });
  }

  /** A node can restart, or get a retry, without having been prepared as the next active one. */
  beforeProduction(node: Node): Promise<null> | null {
    if (this.feeRecipients().length === 0) return null;
    // A connection that closed just now is reported only at the end of this turn of the loop.
    return sleep(this.deps.clock, 0).then(() => this.giveFeeRecipients(node));
  }

  onRoute(): void {
    const active = activeNode(this.deps.pool);
    const isNew = active !== this.active;
    this.active = active;
    if (!active || !isNew) return;
    for (const store of this.stores.values()) {
      if (!store.isEmpty) void this.channel(active, store).flush();
    }
  }

  onHead(node: Node): void {
    const epoch = Math.floor(this.deps.pool.snapshot.chainHead / this.spec.slots);
    const isNewEpoch = epoch !== this.sweptEpoch;
    this.sweptEpoch = epoch;
    for (const store of this.stores.values()) {
      if (store.isEmpty) continue;
      if (isNewEpoch) this.expire(store);
      this.sendPending(node, store);
    }
  }

  onConnectionLost(node: Node): void {
    this.channels.get(node)?.forEach((channel) => channel.markStale());
  }

  /** What is in the store stays there. */
  close(): void {
    for (const store of this.stores.values()) store.finishIntake();
  }

  clear(): void {
    for (const store of this.stores.values()) store.clear();
    for (const node of this.deps.pool.nodes) this.onConnectionLost(node);
  }

  private feeRecipients(): StateStore[] {
    return [...this.stores.values()].filter((store) => store.kind.isFeeRecipient && !store.isEmpty);
  }

  private getsCopies(node: Node, { kind }: StateStore): boolean {
    const { pool } = this.deps;
    if (node === activeNode(pool)) return true;
    const { copyRegistrations, copyValidatorState } = node.config;
    if (!isHealthy(pool, node)) return false;
    return kind.reachesRelays ? copyRegistrations : copyValidatorState && !this.isSpare(node);
  }

  /** A metered standby that is not asked for votes needs the state only when it takes over. */
  private isSpare(node: Node): boolean {
    const { route } = this.deps.pool;
    if (!node.config.metered) return false;
    if (route.state !== 'serving') return true;
    const atLeast = Math.max(this.deps.config().validators.quorum, 2);
    return !withoutSpareMetered(route.nodes, atLeast).includes(node);
  }

  private sendPending(node: Node, store: StateStore): void {
    const channel = this.channel(node, store);
    if (!channel.isBackingOff && this.getsCopies(node, store)) void channel.flush();
  }

  private expire(store: StateStore): void {
    const slot = this.currentSlot();
    if (slot) store.expire(slot, this.spec.slots);
  }

  /** Null while no node is healthy, because an unhealthy node's head may be hours old. */
  private currentSlot(): number | null {
    const { nodes, chainHead } = this.deps.pool.snapshot;
    return nodes.some(({ healthy }) => healthy) ? chainHead : null;
  }

  private channel(node: Node, store: StateStore): StateChannel {
    const channels = this.channels.get(node) ?? new Map<StateStore, StateChannel>();
    this.channels.set(node, channels);
    const channel =
      channels.get(store) ??
      new StateChannel(this.deps, node, {
        replay: () => {
          store.finishIntake();
          this.expire(store);
          return store.replay();
        },
        reachesRelays: store.kind.reachesRelays,
        maySend: () =>
          !this.closed.aborted && (!store.kind.reachesRelays || this.getsCopies(node, store)),
        signal: this.closed,
      });
    channels.set(store, channel);
    return channel;
  }

  private warnOfLoss(name: StateName): void {
    const { clock, log } = this.deps;
    if (clock.now() - this.warnedAt < WARNING_EVERY_MS) return;
    this.warnedAt = clock.now();

    log.warn({}, `some of ${name} is too large or malformed to keep, and will not be replayed`);
  }
}

/** The indexes of the items that the node turned down; null if it took none. */
function rejectedItems({ path }: NodeRequest, response: NodeResponse): Set<number> | null {
  if (response.status < 300) {
    const classified = classifyResponse(
      { path, publishes: false, repeated: false, headSlot: 0 },
      response,
    );
    return classified.kind === 'accept' ? new Set() : null;
  }
  if (response.status !== 400) return null;
  const indexes = readNodeError(response).failures.map(({ index }) => index);
  return indexes.length > 0 && indexes.every((index) => index !== null) ? new Set(indexes) : null;
}

function copyOf(request: NodeRequest): NodeRequest {
  const headers = COPIED_HEADERS.flatMap((name) => {
    const value = headerValue(request.headers, name);
    return value === undefined ? [] : [name, value];
  });
  return { ...request, headers };
}
