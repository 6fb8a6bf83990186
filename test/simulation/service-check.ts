// Holds the proxy's choice of nodes against what the nodes really do. A sound node keeps its health
// and its traffic, no read fails while one is up, and traffic does not flap. In a trial, where all
// nodes but one are sound, that one must also be left in time.

import type { Config, Layer } from '../../src/config/config.js';
import type { LayerEvent, Snapshot } from '../../src/health/snapshot.js';
import type { Clock } from '../../src/lib/clock.js';
import type { Pool } from '../../src/pool/pool.js';
import { branchOf, route, type Block } from '../kit/chain.js';
import type { Fleet, Process } from './fleet.js';
import { SICK_ERRORS, type SimulatedNode } from './node.js';
import { descendsFrom, type Truth } from './truth.js';
import type { Witness } from './witness.js';

/** Switches that no fault of the node is needed for. `PoolCheck` judges them. */
export const ORDERED = ['failback', 'drain', 'pin', 'reload', 'agreement'];
/** The shortest ejection. */
const FLAP_MS = 30_000;
const LONGEST_READ_MS = 700;
const READS_TO_EJECT = 30;
const MAX_HEAD_DELAY_MS = 4000;
const FORK_GRACE_MS = 3000;
/** The feed knows this many blocks from before its start. A deeper fork may look like a reset. */
const FEED_HISTORY = 8;

/** What has really happened to a node. */
class Past {
  /** Something has happened to it that may cost it its health. */
  wasDisturbed = false;
  /** It has lacked a block that another node had. */
  wasBehind = false;
  /** An operator has taken it out at some time. */
  wasSidelined = false;
  /** Since when it has had no fault and has been near the head; Infinity while it is not so. */
  soundSince = 0;
  readonly sicknesses = new Set<unknown>();
  /** When each process last left it, if no node has changed since. */
  readonly leftAt = new Map<string, number>();
  /** When it was last so slow that its probes found it down. */
  downAt = -Infinity;
  /** Its head was off the chain after the last step, and when it last came back. */
  wasOff = false;
  rejoinedAt = -Infinity;
}

export class ServiceCheck {
  private readonly pasts = new Map<SimulatedNode, Past>();
  /** The last step that changed a node. */
  private changedAt = 0;
  private readsOnSickNode = 0;
  /** The victim was active when it went onto a fork. */
  private hasServedFork = false;

  constructor(
    private readonly fleet: Fleet,
    private readonly layer: Layer,
    private readonly nodes: readonly SimulatedNode[],
    /** Null in a storm. */
    private readonly victim: SimulatedNode | null,
    private readonly config: () => Config,
    private readonly clock: Clock,
    private readonly truth: Truth,
    private readonly witness: Witness,
  ) {}

  pastOf(node: SimulatedNode): Past {
    const past = this.pasts.get(node) ?? new Past();
    this.pasts.set(node, past);
    return past;
  }

  /** A step has changed a node, the config or the chain's course. */
  onChange(): void {
    this.changedAt = this.clock.now();
    this.readsOnSickNode = 0;
    for (const past of this.pasts.values()) past.leftAt.clear();
  }

  /** Its connections were cut, or it is about to get a fault. */
  disturb(node: SimulatedNode): void {
    Object.assign(this.pastOf(node), { wasDisturbed: true, soundSince: Infinity });
  }

  /** Call after each step. */
  observe(): void {
    const { nodes, truth, victim } = this;
    const { maxElLagBlocks, maxClLagSlots } = this.config().global;
    const limit = this.layer === 'el' ? maxElLagBlocks : maxClLagSlots;
    // In a trial the victim is outvoted, or loses the tie. In a storm the forks may have the votes.
    const top = victim ? truth.chain.head.slot : truth.peakSlot;
    // A node that has stalled on an orphaned block votes for its chain too.
    const dissents = ({ isOnFork, state, view }: SimulatedNode): boolean =>
      isOnFork || (state === 'up' && !truth.isCanonical(view.head));
    const isOutvoted = nodes.filter(dissents).length > 1;
    // The first verdict compares heads from different moments, and blocks come here in no time.
    const isNew = (process: Process): boolean => this.poolOf(process).snapshot.chainHead === 0;
    const isRace = this.fleet.live.some(isNew) && truth.made > limit - 1;
    for (const node of nodes) {
      const past = this.pastOf(node);
      const lag =
        node === victim ? truth.peakSlot - node.view.head.slot : top - node.view.head.slot;
      const isOff = !descendsFrom(truth.chain.head, node.view.head);
      if (past.wasOff && !isOff) past.rejoinedAt = this.clock.now();
      past.wasOff = isOff;
      const isSound = !node.isFaulty && lag <= limit && !isOutvoted && !isOff;
      past.wasBehind ||= lag > 0;
      past.sicknesses.add(node.sickness);
      past.wasDisturbed ||= !isSound || isRace;
      past.soundSince = isSound ? Math.min(past.soundSince, this.clock.now()) : Infinity;
    }
    this.hasServedFork ||= victim !== null && victim.isOnFork && this.isActive(victim);
  }

  /** A node that misses enough probes is down, and may return as soon as they are good again. */
  onSnapshot({ nodes }: Snapshot): void {
    const { healthCheckMaxFailures, healthCheckTimeoutMs } = this.config().global;
    for (const { name, failedProbes } of nodes) {
      const node = this.named(name);
      if (failedProbes < healthCheckMaxFailures || node.slowMs <= healthCheckTimeoutMs) continue;
      this.pastOf(node).downAt = this.clock.now();
    }
  }

  onEvent(event: LayerEvent, process: string): void {
    const { witness } = this;
    if (event.kind === 'health' && !event.healthy) {
      const { wasDisturbed } = this.pastOf(this.named(event.node));
      witness.require(wasDisturbed, () => `nothing happened to it, yet ${event.message}`);
    }
    if (event.kind !== 'switch') return;
    this.readsOnSickNode = 0;
    if (event.from === null || ORDERED.includes(event.cause)) return;
    const past = this.pastOf(this.named(event.from));
    witness.require(
      past.wasDisturbed || past.wasBehind,
      () => `a switch with no fault: ${event.message}`,
    );
    const now = this.clock.now();
    const leftAt = past.leftAt.get(process) ?? -Infinity;
    const isFlap = now - leftAt < FLAP_MS && this.soundNodes(leftAt).length > 0;
    witness.require(!isFlap || past.downAt >= leftAt, () => `traffic flaps: ${event.message}`);
    past.leftAt.set(process, now);
  }

  /** Call as a read is sent, and call the result with the read's error, or with null. */
  onRead(process: Process, what: string, slow?: 'slow'): (error: string | null) => void {
    const { clock, nodes, victim, witness } = this;
    const sentAt = clock.now();
    const wasDown = this.poolOf(process).route.state === 'down';
    const isOnlySick = (): boolean =>
      !slow && victim !== null && !this.pastOf(victim).wasBehind && !this.truth.hasForks;
    // Reads may pass over an active node that is behind, and then they tell nothing about it.
    const isAsked = victim?.sickness && victim.view.head.number >= this.truth.chain.head.number;
    if (isAsked && this.isActive(victim)) this.readsOnSickNode += 1;
    return (error) => {
      const sound = this.soundNodes(sentAt).length;
      const isReachable = sound > 0 && nodes.length - sound <= this.config().global.maxRetries;
      if (!isReachable || wasDown || (error !== null && this.isSecondOpinion(error))) return;
      witness.count('reads while a sound node was up');
      witness.require(error === null, () => `${what} failed while a sound node was up: ${error}`);
      const ms = clock.now() - sentAt;
      witness.require(ms <= LONGEST_READ_MS || !isOnlySick(), () => `${what} took ${ms} ms`);
    };
  }

  /** A client was told to take back a log of this block. */
  onRemoved(block: Block): void {
    const { truth } = this;
    if (this.victim === null || truth.wasOrphaned(block) || !truth.isCanonical(block)) return;
    // The proxy follows its active node through a reorg, which looks like any other at first.
    const isExcused = this.hasServedFork && truth.wasTakenBack(block);
    this.witness.require(isExcused, () => `a true log of block ${block.number} was taken back`);
  }

  /** Whether the clients can have been given nothing but the majority's chain. */
  get isShielded(): boolean {
    return this.victim !== null && !this.hasServedFork;
  }

  /** Every node that answers is on a fork, so the proxy must take that for the chain. */
  get hasOnlyForks(): boolean {
    const up = this.nodes.filter(({ state }) => state === 'up');
    return up.length > 0 && up.every(({ view }) => !this.truth.isCanonical(view.head));
  }

  get hadFault(): boolean {
    return this.nodes.some((node) => this.pastOf(node).wasDisturbed);
  }

  get mayHaveMetDeepFork(): boolean {
    return !this.isShielded && this.truth.hasForkDeeperThan(FEED_HISTORY);
  }

  /** No node has been sound all through the time that a stream waits for a block. */
  get hadLongOutage(): boolean {
    const since = this.clock.now() - this.config().global.proxyTimeoutMs;
    return since > 0 && this.soundNodes(since).length === 0;
  }

  /** Call under steady traffic. */
  checkVictimIsLeft(): void {
    const { victim, witness } = this;
    if (victim === null || !this.isActive(victim)) return;
    const why = this.whyOverdue(victim);
    witness.require(why === null, () => `${victim.name} is still active, though ${why}`);
  }

  private whyOverdue(victim: SimulatedNode): string | null {
    const { nodes, truth } = this;
    // One failure in five may take longer to show.
    const isPlain = victim.sickness !== 'hangs on 1 in 5';
    // In a tie, the other node cannot serve the chain that clients have seen.
    if (nodes.length === 2 && victim.isOnFork) return null;
    if (isPlain && this.readsOnSickNode > READS_TO_EJECT) return `it is sick: ${victim.sickness}`;

    const probeMs = Math.max(...nodes.map(({ setup }) => setup.intervalMs));
    const since = Math.max(this.changedAt, this.pastOf(victim).rejoinedAt);
    const ageOf = (block: Block | undefined): number =>
      block ? this.clock.now() - Math.max(truth.madeAt(block), since) : -Infinity;
    if (victim.state !== 'up') return null;
    if (victim.isOnFork) {
      const { removed: own, added: others } = route(victim.view.head, truth.chain.head);
      const isNew = (block: Block): boolean => truth.madeAt(block) > this.changedAt;
      const ms = Math.min(ageOf(own.filter(isNew)[1]), ageOf(others.filter(isNew)[1]));
      return nodes.length > 2 && ms > FORK_GRACE_MS + 3 * probeMs ? 'it is alone on a fork' : null;
    }
    // A node that stalls on an orphaned block is in a tie with the only other one.
    if (nodes.length === 2 && !truth.isCanonical(victim.view.head)) return null;
    const [first, second] = branchOf(truth.chain.head, victim.view.head.number + 1);
    const hasPeer = nodes.some(
      (node) => node !== victim && (victim.setup.isBackup || !node.setup.isBackup),
    );
    const isLate = ageOf(first) > MAX_HEAD_DELAY_MS + 1.5 * probeMs;
    return isLate && (hasPeer || ageOf(second) > 2.5 * probeMs) ? 'it has stalled' : null;
  }

  /** An error that two nodes give is the answer. */
  private isSecondOpinion(error: string): boolean {
    const [sickness] = Object.entries(SICK_ERRORS).find(([, text]) => error.includes(text)) ?? [];
    return this.nodes.filter((node) => this.pastOf(node).sicknesses.has(sickness)).length > 1;
  }

  private soundNodes(since: number): SimulatedNode[] {
    return this.nodes.filter((node) => {
      const { soundSince, wasSidelined } = this.pastOf(node);
      return soundSince <= since && !wasSidelined;
    });
  }

  private isActive({ name }: SimulatedNode): boolean {
    return this.poolOf(this.fleet.at(0)).snapshot.active === name;
  }

  private poolOf({ app }: Process): Pool {
    return app.pools[this.layer];
  }

  private named(name: string): SimulatedNode {
    return this.nodes.find((node) => node.name === name) as SimulatedNode;
  }
}
