// Gives one node the kept transactions that it lacks. Accounts go side by side, and each account's
// transactions one after the other, because some pools refuse a gap in the nonces. Whoever waits
// for a replay does so for at most `catch_up_wait_ms` from its start. Of several replicas, one
// sends while the others wait.

import { Backoff } from '../../lib/backoff.js';
import { sleep } from '../../lib/clock.js';
import { readable } from '../../lib/log.js';
import { withoutParameters } from '../../lib/requests.js';
import type { Node } from '../../pool/pool.js';
import type { LayerDeps } from '../../proxy/deps.js';
import { allows } from '../abilities.js';
import type { ElClient } from '../client.js';
import { classifyError } from '../errors.js';
import type { KeptTransactions } from './kept.js';
import type { ReplayTurns } from './turns.js';
import { SEND } from './sends.js';

const ACCOUNTS_AT_ONCE = 16;
const BUSY_PAUSE = { firstMs: 100, maxMs: 1000 };
const RETRY = { firstMs: 1000, maxMs: 60_000 };
/** After a wait that was in vain, requests pass for this long, so that not each of them waits. */
const EXCUSED_MS = 10_000;

/** What became of one transaction. After `busy` and `unreachable` the node still lacks it. */
type Delivery =
  | { readonly kind: 'accepted' | 'known' }
  | { readonly kind: 'refused' | 'busy' | 'unreachable'; readonly reason: string };

export class Replay {
  private lacking: Set<string>;
  /** A node can refuse for now: it may be behind, or its pool full. */
  private readonly refused = new Set<string>();
  private wait: Promise<null> | null = null;
  private excusedUntil = -Infinity;
  private readonly retries = new Backoff(RETRY);
  private retryAt = -Infinity;

  constructor(
    private readonly deps: LayerDeps,
    private readonly client: ElClient,
    private readonly kept: KeptTransactions,
    private readonly turns: ReplayTurns,
    private readonly node: Node,
    private readonly closed: AbortSignal,
  ) {
    this.lacking = new Set(kept.hashes());
  }

  get isUpToDate(): boolean {
    return this.lacking.size === 0;
  }

  lacks(hash: string): void {
    this.lacking.add(hash);
  }

  forget(hash: string): void {
    this.lacking.delete(hash);
    this.refused.delete(hash);
  }

  /** The node has just shown this process that it has the transaction. */
  has(hash: string): void {
    if (this.lacking.has(hash)) this.turns.announce(this.node.name, hash);
    this.forget(hash);
  }

  /** The node may have lost its pool. A new set voids the answers that are still on their way. */
  reset(): void {
    this.lacking = new Set(this.kept.hashes());
    this.refused.clear();
    this.excusedUntil = this.retryAt = -Infinity;
  }

  /** For a request that needs the transactions. Null if there is nothing to wait for. */
  flush(): Promise<null> | null {
    const isExcused = this.deps.clock.now() < this.excusedUntil;
    return this.isUpToDate || isExcused ? null : this.start();
  }

  /** For a node that becomes active: what it refused earlier is tried again too. */
  flushAll(): Promise<null> | null {
    for (const hash of this.refused) this.lacking.add(hash);
    this.refused.clear();
    return this.isUpToDate ? null : this.start();
  }

  /** For the active node, at each of its probes. */
  retry(): void {
    if (this.wait === null && this.deps.clock.now() >= this.retryAt) void this.flushAll();
  }

  private start(): Promise<null> {
    if (this.wait !== null) return this.wait;
    const { clock, config, log } = this.deps;
    const { name } = this.node;
    const waitMs = config().global.catchUpWaitMs;
    const over = new AbortController();
    const timer = clock.after(waitMs, () => {
      this.excusedUntil = clock.now() + EXCUSED_MS;
      over.abort();
      if (waitMs === 0 || this.retries.failures > 0) return;
      log.warn(
        { layer: 'el', node: name },
        `${name} still lacks ${count(this.lacking.size)} after ${waitMs} ms, ` +
          'so its pending nonces may be too low (global.catch_up_wait_ms)',
      );
    });
    this.wait = new Promise((resolve) =>
      over.signal.addEventListener('abort', () => resolve(null)),
    );
    const turn = { node: name, waitMs, lacking: () => this.lacking.size };
    void this.turns
      .inTurn(turn, () => this.run(over.signal))
      .then(() => {
        timer.cancel();
        this.wait = null;
        over.abort();
      });
    return this.wait;
  }

  /** Goes over what the node lacks once, and again for as long as anyone waits. */
  private async run(over: AbortSignal): Promise<void> {
    const pauses = new Backoff(BUSY_PAUSE);
    const deliveries: Delivery[] = [];
    let stop: Delivery | null;
    do {
      stop = await this.sendAll(deliveries);
      if (stop?.kind === 'busy') await sleep(this.deps.clock, pauses.next(), over);
    } while (
      !this.isUpToDate &&
      stop?.kind !== 'unreachable' &&
      !over.aborted &&
      !this.closed.aborted
    );

    this.report(deliveries);
    if (stop === null) this.excusedUntil = -Infinity;
    if (stop === null && this.refused.size === 0) this.retries.reset();
    else this.retryAt = this.deps.clock.now() + this.retries.next();
  }

  /** Resolves to the delivery that stopped it, if one did. */
  private async sendAll(deliveries: Delivery[]): Promise<Delivery | null> {
    const { lacking } = this;
    const accounts = await this.kept.byAccount(lacking);
    let stop: Delivery | null = null;
    const work = async (): Promise<void> => {
      for (let account = accounts.shift(); account; account = accounts.shift()) {
        for (const hash of account) {
          if (stop !== null || this.closed.aborted || lacking !== this.lacking) return;
          const raw = lacking.has(hash) ? this.kept.get(hash)?.raw : undefined;
          if (raw === undefined) continue;
          const delivery = await this.send(hash, raw);
          if (delivery.kind === 'busy' || delivery.kind === 'unreachable') {
            stop = delivery;
            return;
          }
          lacking.delete(hash);
          if (delivery.kind !== 'refused') this.turns.announce(this.node.name, hash);
          else if (this.kept.get(hash)) this.refused.add(hash);
          deliveries.push(delivery);
          this.deps.counters.replayedTransaction(delivery.kind);
        }
      }
    };
    await Promise.all(Array.from({ length: ACCOUNTS_AT_ONCE }, work));
    return stop;
  }

  private async send(hash: string, raw: string): Promise<Delivery> {
    if (!allows(this.node, SEND))
      return { kind: 'refused', reason: 'its config forbids the method' };
    const sent = await this.client.call(SEND, [raw], {
      origin: 'replay',
      only: this.node,
      read: () => true,
      signal: this.closed,
    });
    if (sent.ok) return { kind: 'accepted' };
    const { rateLimited, rpc, status, reason } = sent.error;
    if (status === null) return { kind: 'unreachable', reason };
    if (rateLimited || (rpc === null && status >= 500)) return { kind: 'busy', reason };
    const error = rpc && classifyError(SEND, rpc);
    if (!rpc || error?.kind !== 'duplicate' || /underpriced/i.test(rpc.message))
      return { kind: 'refused', reason };
    // Its nonce is used: this transaction or another has been mined.
    if (!error.certain) this.kept.remove(hash, 'mined');
    return { kind: 'known' };
  }

  private report(deliveries: readonly Delivery[]): void {
    const { log, redact } = this.deps;
    const { name } = this.node;
    const fields = { layer: 'el', node: name };
    const accepted = deliveries.filter(({ kind }) => kind === 'accepted').length;
    if (accepted > 0) log.info(fields, `replayed ${count(accepted)} to ${name}`);
    const reasons = deliveries.flatMap((one) => (one.kind === 'refused' ? one.reason : []));
    if (reasons[0] === undefined || this.retries.failures > 0) return;
    const reason = withoutParameters(readable(reasons[0], redact));
    log.warn(fields, `${name} refused the replay of ${count(reasons.length)}: ${reason}`);
  }
}

function count(transactions: number): string {
  return `${transactions} transaction${transactions === 1 ? '' : 's'}`;
}
