// A node that has accepted a transaction may die, or be left, before it has passed it on. So the
// proxy keeps what was accepted, notes which node lacks what, and replays it to a node
//
//   - before that node becomes active, and for as long as it is;
//   - before it answers a send or a read of its pool, be it the active node or one that covers.
//
// A standby that is asked nothing of the kind is sent nothing. With `transactions = "once"` nothing
// is kept. A new process cannot know what a node still has of those that it finds in the store, so
// it takes every node to lack them.

import type { Head } from '../../health/snapshot.js';
import type { Batch, Call, Reply } from '../../jsonrpc/messages.js';
import { callsOf } from '../../jsonrpc/request.js';
import { matchReplies, readReplies } from '../../jsonrpc/response.js';
import { OPEN_OBJECT } from '../../jsonrpc/scan.js';
import { abortable } from '../../lib/async.js';
import { activeNode, type Node } from '../../pool/pool.js';
import type { LayerDeps } from '../../proxy/deps.js';
import { mentionsError, type NodeResponse } from '../../proxy/response.js';
import { ElClient } from '../client.js';
import { classifyError } from '../errors.js';
import { isRewind } from '../methods.js';
import { transactionHash } from './decode.js';
import { KeptTransactions, type Kept } from './kept.js';
import { MinedWatch } from './mined.js';
import { Replay } from './replay.js';
import { isAcceptance, publicSends, rawOf } from './sends.js';
import { ReplayTurns } from './turns.js';

/** Sends of any kind, and methods that read the pool without naming the `pending` block. */
const USES_POOL = /^(?:txpool_|eth_(?:send|resend|(?:sign|fill)Transaction|pendingTransactions))/;
const ANY_SEND = /^[a-z]+_send/;
const LOOKUP = /^eth_get(?:Raw)?TransactionByHash$/;
const PENDING = Buffer.from('pending"');

export class Transactions {
  private readonly closed = abortable();
  private readonly client: ElClient;
  private readonly kept: KeptTransactions;
  private readonly mined: MinedWatch;
  private readonly turns: ReplayTurns;
  private readonly replays = new Map<Node, Replay>();

  constructor(private readonly deps: LayerDeps) {
    const { signal } = this.closed;
    this.client = new ElClient(deps);
    this.kept = new KeptTransactions(
      deps,
      {
        onAdded: (hash, kept) => this.onAdded(hash, kept),
        onRemoved: (hash) => this.replays.forEach((replay) => replay.forget(hash)),
      },
      signal,
    );
    this.mined = new MinedWatch(this.client, this.kept, signal);
    this.turns = new ReplayTurns(deps, signal, (node, hash) =>
      this.replays.forEach((replay, { name }) => name === node && replay.forget(hash)),
    );
  }

  /** On the hot path. */
  isBroadcast(message: Call | Batch): boolean {
    return this.deps.config().el.transactions === 'broadcast' && publicSends(message).length > 0;
  }

  /** A node's refusal of a private transaction stands: a second opinion would show it to another. */
  isPrivate(call: Call): boolean {
    return ANY_SEND.test(call.method) && (this.isOff || publicSends(call).length === 0);
  }

  /**
   * Keeps the transactions of a message that this response shows its node to have. A client that
   * rewinds the chain wants its transactions undone, so then all are forgotten.
   */
  keepAccepted(message: Call | Batch, { node, text }: NodeResponse): void {
    if (!this.kept.isEmpty && rewinds(message) && text && !mentionsError(text)) this.clear();
    const sends = publicSends(message);
    if (sends.length === 0 || text === null || this.isOff) return;
    const calls = callsOf(message);
    const replies = matchReplies(calls, [readReplies(text, calls.length) ?? []].flat());
    for (const call of sends) {
      const reply = replies.get(call);
      const raw = reply && isInPool(call, reply) ? rawOf(call) : null;
      const hash = raw && (hashIn(reply) ?? transactionHash(raw));
      if (!raw || !hash) continue;
      if (this.kept.isEmpty) this.mined.stop();
      this.kept.add(hash, { raw, acceptedAt: this.deps.clock.wall(), acceptedBy: node.name });
      this.replayTo(node).has(hash);
    }
  }

  /**
   * Adds the replay to a message's `earlier` precondition, which comes first: a node that is behind
   * may refuse a transaction whose funds it has not seen yet. On the hot path.
   */
  precondition<Reason extends string | null>(
    node: Node,
    message: Call | Batch,
    earlier: Promise<Reason> | null,
  ): Promise<Reason | null> | null {
    if (this.kept.size === 0 || this.isOff) return earlier;
    const replay = this.replayTo(node);
    if (replay.isUpToDate || !this.dependsOnPool(message)) return earlier;
    return earlier ? earlier.then((reason) => reason ?? replay.flush()) : replay.flush();
  }

  async prepare(node: Node, signal: AbortSignal): Promise<void> {
    if (this.kept.size === 0 || this.isOff || signal.aborted) return;
    this.kept.expire();
    await this.replayTo(node).flushAll();
  }

  /** In a planned switch, the old node has accepted more while the new one was prepared. */
  onRoute(): void {
    const { pool } = this.deps;
    for (const node of this.replays.keys()) {
      if (!pool.nodes.includes(node)) this.replays.delete(node);
    }
    // From here on, each knows which of the transactions that arrive its node has accepted.
    for (const node of pool.nodes) this.replayTo(node);
    const active = activeNode(pool);
    if (active && this.kept.size > 0 && !this.isOff) void this.replayTo(active).flush();
  }

  onHead(node: Node, { number }: Head): void {
    if (node !== activeNode(this.deps.pool)) return;
    this.turns.expire();
    if (this.kept.isEmpty) return this.mined.stop();
    if (this.isOff) return this.clear();
    this.kept.expire();
    void this.mined.readUpTo(node, number);
    this.replayTo(node).retry();
  }

  /** A node that goes back was reset or has lost blocks. Neither calls for a replay of what was mined. */
  onRewind(): void {
    this.kept.forgetMinedUpTo(Infinity);
    this.mined.stop();
  }

  onConnectionLost(node: Node): void {
    this.replays.get(node)?.reset();
  }

  clear(): void {
    this.kept.clear();
    this.mined.stop();
  }

  /** What is in the store stays there. */
  close(): void {
    this.closed.abort();
  }

  private get isOff(): boolean {
    return this.deps.config().el.transactions === 'once';
  }

  /**
   * After a reorg, the node that accepted a transaction puts it back into its pool by itself. A
   * devnet that was reverted looks the same, and must not get it.
   */
  private onAdded(hash: string, { acceptedBy }: Kept): void {
    const head = this.deps.pool.snapshot.nodes.find(({ name }) => name === acceptedBy)?.head;
    if (head) this.mined.startAt(head.number);
    for (const [{ name }, replay] of this.replays) {
      if (name !== acceptedBy && !this.turns.wasAnnounced(name, hash)) replay.lacks(hash);
    }
  }

  private dependsOnPool(message: Call | Batch): boolean {
    const methods = message.kind === 'call' ? [message.method] : (message.methods ?? []);
    if (methods.some((method) => USES_POOL.test(method))) return true;
    if (message.bytes.includes(PENDING)) return true;
    // A client that does not find its transaction takes it for dropped.
    const looksForKept = (call: Call): boolean =>
      LOOKUP.test(call.method) && this.kept.get(rawOf(call)?.toLowerCase() ?? '') !== undefined;
    return methods.some((method) => LOOKUP.test(method)) && callsOf(message).some(looksForKept);
  }

  private replayTo(node: Node): Replay {
    let replay = this.replays.get(node);
    if (replay === undefined) {
      replay = new Replay(this.deps, this.client, this.kept, this.turns, node, this.closed.signal);
      this.replays.set(node, replay);
    }
    return replay;
  }
}

function rewinds(message: Call | Batch): boolean {
  return message.kind === 'call' ? isRewind(message.method) : !!message.methods?.some(isRewind);
}

/** A receipt shows that the transaction has left the pool already. */
function isInPool(call: Call, reply: Reply): boolean {
  if (isAcceptance(call, reply)) return reply.result?.[0] !== OPEN_OBJECT;
  const error = reply.error && classifyError(call.method, reply.error);
  return error?.kind === 'duplicate' && error.certain;
}

/** The node's hash is right for a type that the proxy does not know, and costs nothing. */
function hashIn(reply: Reply | undefined): string | undefined {
  const text = reply?.result?.toString('latin1', 0, 70) ?? '';
  return /^"(0x[0-9a-f]{64})"$/.exec(text.toLowerCase())?.[1];
}
