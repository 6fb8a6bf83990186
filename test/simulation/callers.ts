import { settle, StreamedBody } from '../../src/lib/streamed.js';
import type { Config } from '../../src/config/config.js';
import type { Clock } from '../../src/lib/clock.js';
import { quantity } from '../kit/chain.js';
import type { Fleet, Process } from './fleet.js';
import type { Action } from './history.js';
import type { ServiceCheck } from './service-check.js';
import { TimeCheck, type Tag } from './time-check.js';
import type { Truth } from './truth.js';
import type { Witness } from './witness.js';

export interface Reply {
  readonly id: number;
  readonly result?: unknown;
  readonly error?: { readonly code: number; readonly message: string };
}

interface Call {
  readonly method: string;
  readonly params: readonly unknown[];
  readonly onReply?: (reply: Reply) => void;
  /** Its process ended before it replied. */
  readonly onLost?: () => void;
}

export type CallKind = Extract<Action, { kind: 'call' }>['what'];

const UNSAFE = /"unsafe \d+"/g;

/** One reply per call, under its id and in time; and no unsafe call reaches a node twice. */
export class Callers {
  /** Messages that are still owed their reply. */
  waiting = 0;
  readonly time: TimeCheck;
  private serial = 0;
  private readonly arrived = new Set<string>();

  constructor(
    private readonly fleet: Fleet,
    private readonly config: () => Config,
    private readonly clock: Clock,
    private readonly truth: Truth,
    private readonly witness: Witness,
    private readonly service: ServiceCheck,
  ) {
    this.time = new TimeCheck(fleet, clock, truth, witness, service);
  }

  act(kind: CallKind, hangsUp: boolean): void {
    for (let i = kind === 'burst' ? 11 : 1; i > 0; i--) {
      const process = this.fleet.next();
      this.send(process, this.callsOf(process, kind), hangsUp);
    }
  }

  noteArrival(text: string): void {
    for (const mark of text.match(UNSAFE) ?? []) {
      this.witness.count('unsafe calls sent');
      this.witness.require(!this.arrived.has(mark), () => `${mark} was sent twice`);
      this.arrived.add(mark);
    }
  }

  /** Sends one call singly, and several as a batch. */
  send(process: Process, calls: readonly Call[], hangsUp = false): void {
    const { clock, witness } = this;
    const { calls: entrance, filters } = process.app.el;
    const sent = calls.map(({ method, params }) => {
      return { jsonrpc: '2.0', id: this.serial++, method, params };
    });
    const text = JSON.stringify(sent.length === 1 ? sent[0] : sent);
    let isOpen = true;
    const finish = (): void => {
      isOpen = false;
      this.waiting -= 1;
      timer.cancel();
      unwatch();
    };
    const unwatch = process.onEnd(() => {
      finish();
      for (const call of calls) call.onLost?.();
    });
    const timer = hangsUp
      ? clock.after(2, () => {
          finish();
          flight.cancel();
        })
      : clock.after(this.config().global.proxyTimeoutMs + 1, () =>
          witness.require(false, () => `no reply in time to ${text}`),
        );

    this.waiting += 1;
    witness.tell(() => `a client sends ${process.name} ${text}`);
    const flight = entrance.overSocket(Buffer.from(text), filters, (body) => {
      const bytes = body instanceof StreamedBody ? body.read(Buffer.alloc(body.length)) : body;
      settle(body, process.state !== 'ended');
      if (process.state === 'ended') return;
      witness.tell(() => `a client gets ${String(bytes).slice(0, 200)}`);
      witness.require(isOpen, () => `a reply too many to ${text}`);
      if (!isOpen) return;
      finish();
      const replies = [JSON.parse(String(bytes)) as Reply | Reply[]].flat();
      witness.require(replies.length === sent.length, () => `${String(bytes)} answers ${text}`);
      for (const [index, { id }] of sent.entries()) {
        const reply = replies.find((candidate) => candidate?.id === id);
        witness.require(reply !== undefined, () => `no reply has the id ${id}`);
        witness.count(reply?.error ? 'calls that got an error' : 'calls answered');
        if (reply) calls[index]?.onReply?.(reply);
      }
    });
  }

  private callsOf(process: Process, kind: CallKind): Call[] {
    const unsafe = { method: 'eth_sendTransaction', params: [{ data: `unsafe ${this.serial}` }] };
    const height = this.height(process, 'eth_blockNumber', 'latest');
    switch (kind) {
      case 'read':
      case 'burst':
        return [this.read(process, 0)];
      case 'height':
        return [height];
      case 'tags': {
        // Singly or in a batch, by turns.
        const tags = ['latest', 'safe', 'finalized'] as const;
        const calls = tags.map((tag) => this.height(process, 'eth_getBlockByNumber', tag));
        if (this.serial % 2 === 0) for (const call of calls.splice(1)) this.send(process, [call]);
        return calls;
      }
      case 'logs':
        return [this.logs(process)];
      case 'raw':
        return [this.raw()];
      case 'unsafe':
        return [unsafe];
      case 'batch':
        return [this.read(process, 0), height, this.read(process, 2)];
      case 'unsafe batch':
        return [height, unsafe];
    }
  }

  private height(
    process: Process,
    method: 'eth_blockNumber' | 'eth_getBlockByNumber',
    tag: Tag,
  ): Call {
    const onHeight = this.time.onCall(process, tag);
    const onReply = ({ result, error }: Reply): void => {
      if (!error) onHeight(Number((result as { number?: string } | null)?.number ?? result));
    };
    return { method, params: method === 'eth_blockNumber' ? [] : [tag, false], onReply };
  }

  /** The node echoes the data, so that a reply cannot be taken for another call's. */
  private read(process: Process, offset: number): Call {
    const data = `0x${(this.serial + offset).toString(16)}`;
    const onAnswer = this.service.onRead(process, `the read of ${data}`);
    const onReply = ({ result, error }: Reply): void => {
      this.witness.require(!!error || result === data, () => `the read of ${data} gave ${result}`);
      onAnswer(error?.message ?? null);
    };
    return { method: 'eth_call', params: [{ data }, 'latest'], onReply };
  }

  /** Up to a height that a client was told, the answer is all the logs or an error. */
  private logs(process: Process): Call {
    const { truth } = this;
    const to = this.time.seenAt(process, 'latest');
    const from = Math.max(to - 3, 0);
    const onAnswer =
      this.service.isShielded && to <= truth.chain.head.number
        ? this.service.onRead(process, 'a log query', 'slow')
        : null;
    const onReply = ({ result, error }: Reply): void => {
      if (to <= truth.chain.head.number) onAnswer?.(error?.message ?? null);
      if (!Array.isArray(result) || !truth.isLinear) return;
      this.witness.count('log queries checked');
      const { length } = truth.chain.getLogs({}, from, to);
      this.witness.require(result.length === length, () => `a short list of logs up to ${to}`);
    };
    const range = { fromBlock: quantity(from), toBlock: quantity(to) };
    return { method: 'eth_getLogs', params: [range], onReply };
  }

  /** Each is sent once by its client, so only the proxy's own repeat can find it known. */
  private raw(): Call {
    const onReply = ({ error }: Reply): void =>
      this.witness.require(error?.message !== 'already known', () => 'a repeat became an error');
    const params = [`0x02c3${this.serial.toString(16).padStart(6, '0')}`];
    return { method: 'eth_sendRawTransaction', params, onReply };
  }
}
