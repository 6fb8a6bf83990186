// The proxy's processes in one history: one replica or several, the store that they share, and the
// restarts and crashes that replace one process with another. Clients take the replicas in turn.

import { setImmediate } from 'node:timers/promises';
import type { App } from '../../src/app.js';
import { sleep, type Clock } from '../../src/lib/clock.js';
import { StateTransfer } from '../../src/server/handover/state.js';
import type { Contents } from '../../src/state/store.js';
import { channelPair, SharedStore, type StoreLink } from '../kit/shared-store.js';
import type { StoreFault } from './history.js';
import type { Witness } from './witness.js';

/** How long a change may take to reach another process through a sound store. */
export const SHARING_WINDOW_MS = 300;
/** How long replicas may take to be in step again once the store is back. */
const REJOIN_MS = 4000;
const LINGER_MS = 5000;
/** Long for a message between two processes, so that blocks and reorgs fall into it. */
const MOVE_MS = 200;

export class Process {
  /** `starting` and `lingering` processes get no new clients. */
  state: 'starting' | 'serving' | 'lingering' | 'ended' = 'starting';
  servesSince = Infinity;
  /** When it first had an active node. */
  routesSince = Infinity;
  endedAt = Infinity;
  /** The process whose place it took in a restart. */
  predecessor: Process | null = null;
  link: StoreLink | null = null;
  readonly transfer: StateTransfer;
  /** Each takes a subscription from this process, and gives what puts it into the next. */
  readonly movers = new Set<() => (next: Process) => void>();
  private readonly endings = new Set<() => void>();

  constructor(
    readonly name: string,
    readonly app: App,
    private readonly clock: Clock,
    private readonly store: SharedStore | null,
  ) {
    const host = {
      store: app.store,
      pools: app.pools,
      startPools: () => app.startPools(),
      openState: () => this.openState(),
    };
    this.transfer = new StateTransfer(host, clock);
  }

  async openState(): Promise<void> {
    const { store } = this.app;
    if (store.sharing?.kind === 'successor') store.unshare();
    this.link = this.store?.connect() ?? null;
    if (this.link) await store.share(this.link);
  }

  /** Tells a client that its connection is lost with the process. The result takes that back. */
  onEnd(lose: () => void): () => void {
    this.endings.add(lose);
    return () => this.endings.delete(lose);
  }

  /** As by kill -9: nothing more reaches the store or a client. */
  kill(): void {
    this.state = 'ended';
    this.endedAt = this.clock.now();
    if (this.link) this.link.state = 'cut';
    for (const lose of this.endings) lose();
    void this.app.destroy();
  }
}

export class Fleet {
  /** Every process that there has been. */
  readonly all: Process[] = [];
  /** For each replica, the process that has its port. */
  private readonly replicas: Process[] = [];
  private readonly store: SharedStore | null;
  private readonly restarting = new Set<number>();
  private hasEnding = false;
  private storeSoundAt = 0;
  private turn = 0;

  constructor(
    private readonly size: number,
    private readonly create: (name: string, isLive: () => boolean) => App,
    private readonly clock: Clock,
    private readonly witness: Witness,
  ) {
    this.store = size > 1 ? new SharedStore(clock) : null;
  }

  get live(): Process[] {
    return this.all.filter(({ state }) => state !== 'ended');
  }

  get serving(): readonly Process[] {
    return this.replicas;
  }

  get isRestarting(): boolean {
    return this.restarting.size > 0;
  }

  /** Whether all processes have been able to hear each other since then. */
  wasInStepSince(time: number): boolean {
    return this.storeSoundAt <= time;
  }

  start(): void {
    for (let replica = 0; replica < this.size; replica++) this.startAfresh(replica, {});
  }

  next(): Process {
    return this.at(this.turn++);
  }

  at(replica: number): Process {
    return this.replicas[replica % this.size] as Process;
  }

  /** A lone process has a state file, and a replica gets its state from the store. */
  crash(which: number): void {
    const replica = which % this.size;
    if (this.restarting.has(replica)) return;
    const old = this.at(replica);
    const saved = this.store ? {} : copy(old.app.store.contents());
    this.end(old);
    this.startAfresh(replica, saved);
    this.witness.count('crashes of the proxy');
  }

  /** With `diesAfterMs`, the new process dies that long after it has got the state. */
  restart(which: number, diesAfterMs: number | null): void {
    const replica = which % this.size;
    if (this.restarting.has(replica)) return;
    this.restarting.add(replica);
    void this.handOver(replica, diesAfterMs).finally(() => this.restarting.delete(replica));
  }

  breakStore(fault: StoreFault, replica: number): void {
    const { store, clock } = this;
    const { link } = this.at(replica);
    if (store === null || link === null) return;
    this.witness.count(`store faults: ${fault}`);
    if (fault === 'cut' || fault === 'deaf') link.state = fault;
    else store[fault]();
    const soundAt = fault === 'empty' ? clock.now() + REJOIN_MS : Infinity;
    this.storeSoundAt = Math.max(this.storeSoundAt, soundAt);
  }

  mendStore(): void {
    this.store?.resume();
    for (const { link } of this.live) if (link) link.state = 'up';
    if (this.storeSoundAt === Infinity) this.storeSoundAt = this.clock.now() + REJOIN_MS;
  }

  destroy(): void {
    for (const process of this.live) this.end(process);
  }

  /** A process needs a turn of the real event loop to end. No virtual time may pass meanwhile. */
  ending(): Promise<void> | undefined {
    if (!this.hasEnding) return undefined;
    this.hasEnding = false;
    return setImmediate();
  }

  private async handOver(replica: number, diesAfterMs: number | null): Promise<void> {
    const { clock, witness } = this;
    const old = this.at(replica);
    const next = this.spawn(replica);
    try {
      await next.transfer.prepare(copy(old.transfer.preview()));
    } catch {
      witness.count('restarts called off');
      return this.end(next);
    }
    const [oldEnd, newEnd] = channelPair(clock);
    const oldEnded = new Promise<void>((resolve) => old.onEnd(resolve));
    const given = old.transfer.give(oldEnd, (contents) =>
      next.transfer.take(copy(contents), newEnd, oldEnded),
    );
    if (diesAfterMs !== null) {
      await sleep(clock, diesAfterMs);
      newEnd.send = () => {};
      newEnd.listen(() => {});
      this.end(next);
      witness.count('restarts whose new process died');
      return old.transfer.takeBack();
    }
    await given;
    if (old.predecessor) this.end(old.predecessor);
    next.predecessor = old;
    old.state = 'lingering';
    this.serve(replica, next);
    const linger = clock.after(LINGER_MS, () => this.end(old));
    old.onEnd(() => linger.cancel());
    next.onEnd(() => this.end(old));
    witness.count('restarts in place');
    void this.moveSubscriptions(old, next);
  }

  private async moveSubscriptions(old: Process, next: Process): Promise<void> {
    const notes = old.app.el.clients.notes();
    const { clients } = next.app.el;
    const isWelcome = await clients.expect(copy(notes()));
    await sleep(this.clock, MOVE_MS);
    if (!isWelcome || old.state === 'ended') return;
    const last = copy(notes());
    const arrivals = [...old.movers].map((leave) => leave());
    await sleep(this.clock, MOVE_MS);
    if (next.state !== 'ended') void clients.expect(last);
    for (const arrive of arrivals) arrive(next);
  }

  private startAfresh(replica: number, saved: Contents): void {
    const process = this.spawn(replica);
    process.app.store.load(saved);
    this.serve(replica, process);
    if (this.store === null) return process.app.startPools();
    void process.openState().then(() => process.state !== 'ended' && process.app.startPools());
  }

  private spawn(replica: number): Process {
    const name = `proxy ${replica}.${this.all.length}`;
    const app = this.create(name, () => process.state !== 'ended');
    const process: Process = new Process(name, app, this.clock, this.store);
    this.all.push(process);
    return process;
  }

  private serve(replica: number, process: Process): void {
    Object.assign(process, { state: 'serving', servesSince: this.clock.now() });
    this.replicas[replica] = process;
    this.witness.tell(() => `${process.name} serves`);
  }

  private end(process: Process): void {
    if (process.state === 'ended') return;
    this.witness.tell(() => `${process.name} ends`);
    this.hasEnding = true;
    process.kill();
  }
}

const copy = <T>(value: T): T => JSON.parse(JSON.stringify(value)) as T;
