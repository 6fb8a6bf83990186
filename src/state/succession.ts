// A process that lingers after a hand-over shares the new process's store, as a replica shares
// Valkey. The new process is its remote, and passes its changes on to the file or to Valkey.

import { Outbox } from './outbox.js';
import { NotSentError, PAGE, type Remote, type SyncReply, type SyncRequest } from './remote.js';
import type { SwapResult } from './store.js';
import { ABSENT, type Change, type Sink, type Tables } from './tables.js';

/** Carries JSON values to the other process, in order. `send` may throw once that has gone. */
export interface Channel {
  send(message: unknown): void;
  /** Gives the receiver each message that the other end's store has sent. */
  listen(receiver: (message: unknown) => void): void;
}

interface Numbered<T> {
  readonly call: number;
  readonly body: T;
}

/** The old process's end. */
export function successorAt(channel: Channel): Remote {
  let calls = 0;
  let onReply: ((reply: SyncReply) => void) | null = null;
  channel.listen((message) => {
    const { call, body } = message as Numbered<SyncReply>;
    if (call === calls) onReply?.(body);
  });
  const drop = (): void => void (onReply = null);
  return {
    kind: 'successor',
    sync: (body) =>
      new Promise((resolve, reject) => {
        onReply = resolve;
        try {
          channel.send({ call: ++calls, body });
        } catch (error) {
          reject(new NotSentError((error as Error).message));
        }
      }),
    abandon: drop,
    close: drop,
  };
}

/** What the new process's store does for its predecessor. */
export interface Host {
  readonly id: string;
  readonly tables: Tables;
  refresh(): Promise<boolean>;
  swap(change: Change, expected: number): Promise<SwapResult>;
  saved(): Promise<void>;
  replicas(): readonly string[];
}

/** The new process's end. */
export class Predecessor implements Sink {
  private outbox = new Outbox();
  /** The last reply's changes. The next request shows whether they arrived. */
  private sent: readonly Change[] = [];
  private position = 0;
  private queue = Promise.resolve();

  constructor(
    private readonly host: Host,
    channel: Channel,
  ) {
    channel.listen((message) => {
      const { call, body } = message as Numbered<SyncRequest>;
      this.queue = this.queue
        .then(async () => channel.send({ call, body: await this.answer(body) }))
        // The predecessor has gone, or will take the silence for a failure.
        .catch(() => {});
    });
    host.tables.sinks.add(this);
  }

  onChange(change: Change): void {
    if (this.host.tables.rows(change.table).options.shared) this.outbox.add(change);
  }

  close(): void {
    this.host.tables.sinks.delete(this);
  }

  private async answer(request: SyncRequest): Promise<SyncReply> {
    const { host } = this;
    if (request.leaving) this.close();
    const listing = request.epoch !== host.id;
    if (listing) {
      this.outbox = new Outbox();
      for (const change of host.tables.shared()) this.outbox.add(change);
    } else if (request.position === this.position) {
      this.outbox.acknowledge(this.sent);
    }
    const isBehind = this.outbox.batch(PAGE.count, PAGE.length).length < this.outbox.size;
    const outcome = listing || isBehind ? { fresh: true, swaps: [] } : await this.carryOut(request);
    this.sent = isBehind ? this.outbox.batch(PAGE.count, PAGE.length) : [...this.outbox.values()];
    return {
      epoch: host.id,
      position: ++this.position,
      listing,
      more: isBehind,
      changes: this.sent,
      horizon: ABSENT,
      replicas: host.replicas(),
      ...outcome,
    };
  }

  private async carryOut(request: SyncRequest): Promise<Pick<SyncReply, 'fresh' | 'swaps'>> {
    const { host } = this;
    const { tables } = host;
    const writes = request.writes.map(({ table, key, stamp, value }) => ({
      table,
      key,
      stamp,
      value,
    }));
    // As at any remote, a write with the stamp of the entry loses, and its sender is corrected.
    const winners = writes.filter(({ table, key, stamp }) => {
      const mine = tables.rows(table).latest(key);
      if (mine === undefined || mine.stamp < stamp) return true;
      this.outbox.add(mine);
      return false;
    });
    tables.receive(winners, this);
    const [fresh, swaps] = await Promise.all([
      !request.fresh || host.refresh(),
      Promise.all(
        request.swaps.map(({ table, key, stamp, value, expected }) =>
          host.swap({ table, key, stamp, value }, expected),
        ),
      ),
      request.durable && host.saved(),
    ]);
    return { fresh, swaps };
  }
}
