// A validator client tells its beacon node about fee recipients, subnets and builder registrations,
// and the node forgets them when it restarts. This module keeps that state, copies each accepted
// request to the standbys, and replays all of it to a node that is new, was down or may have
// restarted. A node passes builder registrations on to the relays, so a standby gets them only if it
// has `copy_registrations`.
//
// The state outlives the process in the store, and replicas share it. Each replica sends what another
// took to the nodes as well, and so knows at first hand which of them are prepared (preparation.ts).
// Only registrations are sent by one replica for all (relayed.ts).

import { headerValue } from '../../http/headers.js';
import { sleep, within } from '../../lib/clock.js';
import { withoutSpareMetered } from '../../pool/metered.js';
import { activeNode, isHealthy, type Node, type Readiness } from '../../pool/pool.js';
import type { LayerDeps } from '../../proxy/deps.js';
import type { NodeResponse } from '../../proxy/response.js';
import type { NodeRequest } from '../../upstream/upstream.js';
import type { ChainSpec } from '../spec.js';
import { STATE_NAMES, type StateName } from '../routes.js';
import { StateChannel, type Copy } from './channel.js';
import { STATE_KINDS } from './kinds.js';
import { Preparation, rejectedItems } from './preparation.js';
import { RelayRecord, relayedKey, relayedTable } from './relayed.js';
import { StateStore, type StoredItem } from './store.js';

const FEE_RECIPIENT_WAIT_MS = 500;
/** Subscriptions are made just ahead of their duties, so a slow disk may hold them up only this long. */
const SUBSCRIPTION_SAVE_MS = 200;
const WARNING_EVERY_MS = 60_000;
/** A node or its gateway gives these statuses without processing the request. */
const NOT_PROCESSED = new Set([429, 502, 503, 504]);
/** The client's other headers, its credentials among them, were meant for one node. */
const COPIED_HEADERS = ['content-type', 'eth-consensus-version'];

/** What is known of one node. */
interface Recipient {
  readonly channels: Map<StateStore, StateChannel>;
  readonly preparation: Preparation;
  readonly relayed: RelayRecord;
}

export class ValidatorState {
  private readonly stores: ReadonlyMap<StateName, StateStore>;
  private readonly proposers: StateStore;
  private readonly registrations: StateStore;
  private readonly recipients = new WeakMap<Node, Recipient>();
  private active: Node | null = null;
  private sweptEpoch = -1;
  private lastTimestamp = 0;
  private warnedAt = -Infinity;

  constructor(
    private readonly deps: LayerDeps,
    private readonly spec: ChainSpec,
    private readonly closed: AbortSignal,
  ) {
    this.stores = new Map(STATE_NAMES.map((name) => [name, this.createStore(name)]));
    this.proposers = this.stores.get('prepare_beacon_proposer') as StateStore;
    this.registrations = this.stores.get('register_validator') as StateStore;
    relayedTable(deps).watch((key, record) => {
      // Whoever is sending a replay may die before its end, so the channel keeps asking.
      if (record?.sender === null || record?.sender === deps.store.replica) return;
      const node = deps.pool.nodes.find((one) => relayedKey(one) === key);
      if (node) this.channel(node, this.registrations).markStale();
    });
  }

  /** The validators whose fee recipient is kept. */
  get count(): number {
    return this.proposers.acceptedCount;
  }

  /** The wall time, made to rise with each call so that it puts requests in order. */
  timestamp(): number {
    return (this.lastTimestamp = Math.max(this.deps.clock.wall(), this.lastTimestamp + 0.01));
  }

  /**
   * `sentAt` comes from `timestamp`. `reply` is what the client gets; null if no node answered.
   * Resolves when the client may have it: what a node has accepted is saved first.
   */
  async keep(
    name: StateName,
    request: NodeRequest,
    sentAt: number,
    reply: NodeResponse | null,
  ): Promise<void> {
    const { clock, pool, store: durable } = this.deps;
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
    const taken = store.add({ request, sentAt, isAccepted: response !== null, rejected, slot });
    // Only the store knows which of a failed request's fee recipients are still the latest.
    const isCopied = rejected.size === 0 && (response !== null || !store.kind.isFeeRecipient);

    const { serial, kind } = store;
    const copy = { requests: [copyOf(request)], serial, bytes: request.body.length };

    for (const node of pool.nodes) {
      const channel = this.channel(node, store);
      const { preparation, relayed } = this.recipient(node);
      if (isEmpty) channel.markCurrent(serial - 1);
      if (isEmpty && store === this.registrations) relayed.onFirst();
      // A replay that is under way may overwrite what the node has just accepted.
      if (node === response?.node && (!channel.sending || kind.reachesRelays)) {
        if (!channel.isStale) channel.markCurrent(serial);
        if (store === this.proposers)
          void taken.then(() => preparation.onAnswer(request, response));
      } else {
        if (isCopied && this.getsCopies(node, store)) channel.copy(copy);
        else channel.miss();
        this.sendPending(node, store);
      }
    }

    if (response === null || kind.isPrivate || !(durable.file ?? durable.sharing)) return;
    const saved = taken.then(() => durable.saved());
    if (kind.isFeeRecipient || kind.reachesRelays) await saved;
    else await within(clock, SUBSCRIPTION_SAVE_MS, saved);
  }

  readinessOf(node: Node): Readiness {
    const { count, since, problem } = this.recipient(node).preparation;
    return { isPrepared: this.isPrepared(node), validators: count, since, problem };
  }

  /**
   * The nodes in their order, but those that have all fee recipients first. The active node has the
   * builder registrations too, so it keeps its place until it has failed to take what it lacks.
   */
  preparedFirst(nodes: readonly Node[]): readonly Node[] {
    const lacks = (node: Node): number => {
      const { isComplete, problem } = this.recipient(node).preparation;
      return Number(!isComplete && (problem !== null || node !== this.active));
    };
    return nodes.toSorted((a, b) => lacks(a) - lacks(b));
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
    this.review();
    if (!active || !isNew) return;
    for (const store of this.stores.values()) {
      if (store.isEmpty) continue;
      void this.spec.load();
      void this.channel(active, store).flush();
    }
  }

  onHead(node: Node): void {
    const epoch = Math.floor(this.deps.pool.snapshot.chainHead / this.spec.slots);
    const isNewEpoch = epoch !== this.sweptEpoch;
    this.sweptEpoch = epoch;
    this.recipient(node).preparation.retryIfDue();
    for (const store of this.stores.values()) {
      if (store.isEmpty) continue;
      if (isNewEpoch) this.expire(store);
      this.sendPending(node, store);
    }
    this.review();
  }

  onConnectionLost(node: Node): void {
    const { channels, relayed } = this.recipient(node);
    for (const channel of channels.values()) channel.markStale();
    relayed.onConnectionLost();
    this.review();
  }

  /** What is in the store stays there. */
  close(): void {
    for (const store of this.stores.values()) store.finishIntake();
  }

  clear(): void {
    for (const store of this.stores.values()) store.clear();
    for (const node of this.deps.pool.nodes) this.onConnectionLost(node);
  }

  private createStore(name: StateName): StateStore {
    const { clock, store } = this.deps;
    const kind = STATE_KINDS[name];
    const table = kind.isPrivate
      ? null
      : store.table<StoredItem>(`validators.${name}`, { shared: true });
    const created: StateStore = new StateStore(kind, table, clock, {
      onLoss: () => this.warnOfLoss(name),
      onTaken: () => this.review(),
      onForeign: (keys) => this.passOn(created, keys),
    });
    return created;
  }

  /** Sends the nodes what came from the state file, a predecessor or another replica. */
  private passOn(store: StateStore, keys: readonly string[]): void {
    const { pool } = this.deps;
    if (this.closed.aborted) return;
    if (keys.length > 0 && pool.route.state === 'serving') void this.spec.load();
    for (const node of keys.length > 0 ? pool.nodes : []) {
      if (!store.kind.reachesRelays) {
        const channel = this.channel(node, store);
        // The requests are made when they are sent, so they hold nothing that is out of date.
        const copy = { requests: store.replay(keys), serial: store.serial, bytes: 0 };
        if (this.getsCopies(node, store)) channel.copy(copy);
        else channel.miss();
      }
      this.sendPending(node, store);
    }
    this.review();
  }

  /** Null for a node that is given the fee recipients only when it takes over. */
  private isPrepared(node: Node): boolean | null {
    const { preparation } = this.recipient(node);
    if (preparation.isComplete) return true;
    return node === activeNode(this.deps.pool) || this.isKeptPrepared(node) ? false : null;
  }

  /** Tells the pool which nodes are not prepared, so that a switch avoids them. */
  private review(): void {
    const { pool } = this.deps;
    if (this.closed.aborted) return;
    for (const node of pool.nodes) {
      this.recipient(node).preparation.update();
      pool.notePrepared(node, this.isPrepared(node));
    }
  }

  private feeRecipients(): StateStore[] {
    return [...this.stores.values()].filter((store) => store.kind.isFeeRecipient && !store.isEmpty);
  }

  private getsCopies(node: Node, store: StateStore): boolean {
    const { pool } = this.deps;
    if (node === activeNode(pool)) return true;
    if (!isHealthy(pool, node)) return false;
    if (store === this.proposers) return this.isKeptPrepared(node);
    const { copyRegistrations, copyValidatorState } = node.config;
    return store.kind.reachesRelays ? copyRegistrations : copyValidatorState && !this.isSpare(node);
  }

  /** A node that has failed to take the fee recipients is tried until it does, whatever its config. */
  private isKeptPrepared(node: Node): boolean {
    if (this.recipient(node).preparation.problem !== null) return true;
    return node.config.copyValidatorState && !this.isSpare(node);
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

  private recipient(node: Node): Recipient {
    const { deps, proposers } = this;
    const channel = (): StateChannel => this.channel(node, proposers);
    const recipient = this.recipients.get(node) ?? {
      channels: new Map(),
      preparation: new Preparation(deps, node, proposers, channel, () => this.review()),
      relayed: new RelayRecord(deps, node),
    };
    this.recipients.set(node, recipient);
    return recipient;
  }

  private channel(node: Node, store: StateStore): StateChannel {
    const { channels, preparation, relayed } = this.recipient(node);
    const channel =
      channels.get(store) ??
      new StateChannel(this.deps, node, {
        replay: (): Copy => {
          store.finishIntake();
          this.expire(store);
          return { requests: store.replay(), serial: store.serial, bytes: 0 };
        },
        ledger: store === this.proposers ? preparation : store.kind.reachesRelays ? relayed : null,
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

function copyOf(request: NodeRequest): NodeRequest {
  const headers = COPIED_HEADERS.flatMap((name) => {
    const value = headerValue(request.headers, name);
    return value === undefined ? [] : [name, value];
  });
  return { ...request, headers };
}
