import type { Counters } from '../../lib/counters.js';
import type { Subscriber } from '../chain-streams.js';
import { randomId } from '../hex.js';
import type { Outbox } from './outbox.js';

/** The socket that a subscription belongs to. */
export interface SubscriptionHost {
  readonly outbox: Outbox;
  readonly counters: Counters;
  /** Closes the socket with code 1013. */
  giveUp(reason: string): void;
}

/** One subscription of one client. It holds results back until the client has been told its id. */
export class ClientSubscription implements Subscriber {
  readonly id = randomId();
  private readonly head: string;
  private state: 'holding' | 'flowing' | 'closed' = 'holding';
  private held: Buffer[] = [];
  private closeSource: (() => void) | undefined;

  /** `namespace` is ASCII letters, digits and underscores. */
  constructor(
    private readonly host: SubscriptionHost,
    namespace: string,
  ) {
    const method = `${namespace}_subscription`;
    this.head = `{"jsonrpc":"2.0","method":"${method}","params":{"subscription":"${this.id}","result":`;
  }

  push(result: Buffer): void {
    const { outbox, counters } = this.host;
    if (this.state === 'flowing') {
      counters.socketMessage('downstream');
      outbox.notify(this.head, result);
    } else if (this.state === 'holding') {
      this.held.push(result);
      outbox.hold(result.length);
    }
  }

  end(reason: string): void {
    if (this.state !== 'closed') this.host.giveUp(reason);
  }

  /** Takes over what ends the subscription at its source. */
  attach(closeSource: () => void): void {
    if (this.state === 'closed') closeSource();
    else this.closeSource = closeSource;
  }

  /** Call once the reply with its id is in the outbox. */
  start(): void {
    if (this.state !== 'holding') return;
    this.state = 'flowing';
    this.host.counters.subscription(1);
    for (const result of this.takeHeld()) this.push(result);
  }

  close(): void {
    if (this.state === 'closed') return;
    if (this.state === 'flowing') this.host.counters.subscription(-1);
    this.state = 'closed';
    this.takeHeld();
    this.closeSource?.();
  }

  private takeHeld(): Buffer[] {
    const { held } = this;
    this.held = [];
    for (const result of held) this.host.outbox.hold(-result.length);
    return held;
  }
}
