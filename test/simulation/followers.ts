import type { Source, Subscribed, Subscriber } from '../../src/el/chain-streams.js';
import type { Clock } from '../../src/lib/clock.js';
import type { Callers, Reply } from './callers.js';
import { SHARING_WINDOW_MS, type Fleet, type Process } from './fleet.js';
import type { Action } from './history.js';
import { CRITERIA, HeadCheck, LogCheck } from './stream-checks.js';
import type { ServiceCheck } from './service-check.js';
import type { Truth } from './truth.js';
import type { Witness } from './witness.js';

type Kind = Extract<Action, { kind: 'join' }>['as'];
type Header = { readonly number: string };

interface Follower {
  readonly name: string;
  readonly check: HeadCheck | LogCheck | null;
  /** Where its subscription is, or where it made its filter. */
  process: Process;
  readonly since: number;
  poll?: () => void;
  leave: () => void;
}

/** The clients that follow the chain, by subscription or by filter, as they come and go. */
export class Followers {
  private readonly present = new Set<Follower>();
  private serial = 0;

  constructor(
    private readonly fleet: Fleet,
    private readonly callers: Callers,
    private readonly clock: Clock,
    private readonly truth: Truth,
    private readonly witness: Witness,
    private readonly service: ServiceCheck,
  ) {}

  join(kind: Kind, which: number): void {
    const { truth, witness } = this;
    const name = `client ${this.serial++} (${kind})`;
    const criteria = CRITERIA[which] ?? {};
    const isLogs = kind === 'logs' || kind === 'log filter';
    const check = isLogs
      ? new LogCheck(name, truth, witness, this.service, criteria)
      : new HeadCheck(name, truth, witness, kind === 'block filter');
    const process = this.fleet.next();
    const since = this.clock.now();
    const follower = { name, process, since, check: kind === 'pending' ? null : check, leave() {} };
    this.present.add(follower);
    witness.count('clients joined');

    const { feed, clients } = process.app.el;
    if (kind === 'block filter') this.install(follower, 'eth_newBlockFilter', []);
    else if (kind === 'log filter') this.install(follower, 'eth_newFilter', [criteria]);
    else if (kind === 'pending') {
      const params = '["newPendingTransactions"]';
      const wanted = { method: 'eth_subscribe', params, owner: Symbol() };
      this.subscribe(follower, (...rest) => clients.shared.subscribe(wanted, ...rest));
    } else if (isLogs) {
      this.subscribe(follower, (...rest) => feed.subscribe('logs', ['logs', criteria], ...rest));
    } else {
      this.subscribe(follower, (...rest) => feed.subscribe('newHeads', ['newHeads'], ...rest));
    }
  }

  leave(index: number): void {
    const follower = [...this.present][index % this.present.size];
    if (follower && this.present.delete(follower)) follower.leave();
  }

  pollAll(): void {
    for (const follower of this.present) follower.poll?.();
  }

  /** What the first client that is not level with the canonical chain lacks; null if all are. */
  shortfall(of: 'all' | 'subscribers'): string | null {
    for (const { check, poll } of this.present) {
      const shortfall =
        poll && of === 'subscribers' ? null : check?.shortfall(this.truth.chain.head);
      if (shortfall) return shortfall;
    }
    return null;
  }

  private subscribe(
    follower: Follower,
    subscribe: (subscriber: Subscriber, signal: AbortSignal) => Promise<Subscribed>,
  ): void {
    const gone = new AbortController();
    this.dieWith(follower, follower.process);
    follower.leave = () => gone.abort('left');
    const subscriber: Subscriber = {
      push: (result) => {
        const { process } = follower;
        if (process.state === 'ended') return;
        const item: unknown = JSON.parse(result.toString());
        this.witness.require(this.present.has(follower), () => `${follower.name} has left`);
        if (follower.check instanceof HeadCheck)
          this.callers.time.see(process, 'latest', Number((item as Header).number));
        if (follower.check) follower.check.take(item);
        else this.checkSender(process, String(item));
      },
      end: (reason) => follower.process.state !== 'ended' && this.end(follower, reason),
    };
    void subscribe(subscriber, gone.signal).then((subscribed) => {
      if ('error' in subscribed) return this.refuse(follower);
      if (gone.signal.aborted) return subscribed.close();
      this.attach(follower, subscriber, subscribed);
      follower.check?.confirm();
    });
  }

  private dieWith(follower: Follower, process: Process): void {
    process.onEnd(() => follower.process === process && this.present.delete(follower));
  }

  /** A subscription on the feed moves at a restart. */
  private attach(follower: Follower, subscriber: Subscriber, source: Source): void {
    const { movers } = follower.process;
    const move = (): ((next: Process) => void) => {
      const saved = source.save();
      if (saved?.kind !== 'feed') return () => {};
      follower.leave();
      return (next) => {
        if (next.state === 'ended') this.present.delete(follower);
        if (!this.present.has(follower)) return;
        this.dieWith(follower, (follower.process = next));
        const adopted = next.app.el.feed.adopt(structuredClone(saved), subscriber);
        if ('error' in adopted) return this.end(follower, adopted.error.message);
        this.attach(follower, subscriber, adopted);
        this.witness.count('subscriptions moved');
      };
    };
    movers.add(move);
    follower.leave = () => {
      movers.delete(move);
      source.close();
    };
  }

  private install(follower: Follower, method: string, params: readonly unknown[]): void {
    const { callers, clock, fleet, present } = this;
    const poll = (id: unknown): void => {
      const process = fleet.next();
      const seenHeight = callers.time.seenAt(process, 'latest');
      const onReply = ({ result, error }: Reply): void => {
        if (!present.has(follower)) return;
        if (error?.message === 'filter not found') this.end(follower, error.message);
        if (!Array.isArray(result)) return;
        if (process !== follower.process) this.witness.count('polls at another process');
        for (const item of result) follower.check?.take(item);
        // After a crash a poll may repeat its last reply, which the client's check would refuse.
        const at = clock.now();
        process.onEnd(() => {
          const isShared = clock.now() > at + SHARING_WINDOW_MS && fleet.wasInStepSince(at);
          if (!isShared) present.delete(follower);
        });
        if (!this.truth.isLinear) return;
        // A poll covers every block that a client had been told of.
        const lack = follower.check?.shortfall(this.truth.chain.at(seenHeight), 'or more') ?? null;
        this.witness.require(lack === null, () => `after a poll, ${lack}`);
      };
      callers.send(process, [{ method: 'eth_getFilterChanges', params: [id], onReply }]);
    };
    const onReply = ({ result: id }: Reply): void => {
      if (id === undefined) return this.refuse(follower);
      follower.check?.confirm();
      follower.poll = () => poll(id);
      follower.leave = () =>
        callers.send(fleet.next(), [{ method: 'eth_uninstallFilter', params: [id] }]);
    };
    const onLost = (): void => this.refuse(follower);
    callers.send(follower.process, [{ method, params, onReply, onLost }]);
  }

  /** At each step every node announces its own name as a pending transaction. */
  private checkSender({ app }: Process, sender: string): void {
    if (sender.startsWith('0x')) return;
    const { active } = app.pools.el.snapshot;
    this.witness.count('pending transactions relayed');
    this.witness.require(sender === active, () => `${sender} is heard while ${active} is active`);
  }

  private refuse(follower: Follower): void {
    if (this.present.delete(follower)) this.witness.count('clients refused');
  }

  private end(follower: Follower, reason: string): void {
    this.present.delete(follower);
    const { truth } = this;
    // A relayed subscription ends by design on a node that has no working socket. And a fork below
    // the feed's start cannot be traced once the nodes have forgotten its blocks.
    const isExcused =
      follower.check === null ||
      this.service.mayHaveMetDeepFork ||
      this.service.hadLongOutage ||
      (follower.poll !== undefined && !this.fleet.wasInStepSince(follower.since)) ||
      (!this.service.isShielded && truth.isForkLost && /was reset|filter not found/.test(reason));
    this.witness.require(isExcused, () => `${follower.name} was ended: ${reason}`);
  }
}
