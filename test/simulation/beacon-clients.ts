// The clients of the beacon layer. They give their requests to `ClLayer.serve` with a response in
// memory, and hold what they get against the chain.

import { EventEmitter } from 'node:events';
import type { ServerResponse } from 'node:http';
import { isDeepStrictEqual } from 'node:util';
import type { Clock } from '../../src/lib/clock.js';
import { RequestContext } from '../../src/proxy/context.js';
import { blockEvent, headEvent } from '../kit/beacon-logic.js';
import { branchOf, type Block } from '../kit/chain.js';
import type { CallKind } from './callers.js';
import type { Fleet, Process } from './fleet.js';
import type { ServiceCheck } from './service-check.js';
import { descendsFrom, label, type Truth } from './truth.js';
import type { Witness } from './witness.js';

const TOPICS = [['head', 'block'], ['block'], ['head'], ['block', 'head']] as const;

/** As much of a `ServerResponse` as the beacon layer uses. */
class MemoryResponse extends EventEmitter {
  statusCode = 0;
  destroyed = false;
  readonly writableLength = 0;
  readonly req = { method: 'GET', httpVersion: '1.1' };

  constructor(
    private readonly client: {
      onHead?(): void;
      onData?(text: string): void;
      onEnd(text: string): void;
    },
  ) {
    super();
  }

  getHeaderNames = (): string[] => [];
  setHeader(): void {}
  appendHeader(): void {}

  writeHead(status: number): this {
    this.statusCode = status;
    return this;
  }

  flushHeaders(): void {
    this.client.onHead?.();
  }

  write(chunk: Buffer | string): boolean {
    if (!this.destroyed) this.client.onData?.(String(chunk));
    return true;
  }

  end(chunk: Buffer | string = ''): void {
    if (!this.destroyed) this.client.onEnd(String(chunk));
    this.destroy();
  }

  destroy(): void {
    if (this.destroyed) return;
    this.destroyed = true;
    queueMicrotask(() => this.emit('close'));
  }
}

/** Every block comes once and after its parent; a head is a real one, and does not go back. */
class EventCheck {
  private readonly blocks = new Set<Block>();
  private head: Block | null = null;
  /** The blocks from this serial on were made after the client had its headers. */
  private owedFrom = Infinity;
  /** A stream does not reach back to slots before its start, even if a reorg fills them anew. */
  private firstSlot = 0;

  constructor(
    readonly name: string,
    private readonly topics: readonly string[],
    private readonly truth: Truth,
    private readonly witness: Witness,
    private readonly service: ServiceCheck,
  ) {}

  confirm(): void {
    this.owedFrom = this.truth.made;
    this.firstSlot = this.truth.peakSlot;
  }

  take(text: string): void {
    const { name, truth, witness, head } = this;
    const [, topic = '', json = '{}'] = /^event: (\w+)\ndata: (.*)\n\n$/.exec(text) ?? [];
    const data = JSON.parse(json) as { block?: string };
    const block = truth.chain.byHash(data.block ?? '');
    if (!block?.parent || !this.topics.includes(topic)) {
      return witness.require(false, () => `${name} got ${text}`);
    }
    const got = (): string => `${name} got the ${topic} ${label(block)}`;
    witness.tell(got);
    witness.count(`beacon events: ${topic}`);
    const real = topic === 'head' ? headEvent(truth.chain, block) : blockEvent(block);
    // A rebuilt event says whether the node that gave its header was optimistic.
    const isReal = isDeepStrictEqual({ ...data, execution_optimistic: false }, real);
    witness.require(isReal, () => `${got()}, with the wrong data ${json}`);

    if (topic === 'block') {
      witness.require(!this.blocks.has(block), () => `${got()} again`);
      const isEarly = this.lacks(block.parent) && truth.isCanonical(block);
      // An event that skips no slot waits only briefly for the header that would show its parent.
      const mayBeEarly = this.service.hadFault && truth.hasRival(block.parent);
      witness.require(!isEarly || mayBeEarly, () => `${got()} before its parent`);
      this.blocks.add(block);
    } else {
      const isOld = head !== null && descendsFrom(head, block) && !truth.wasTakenBack(head);
      // The node may have gone away from this head and back while the stream was held up.
      const mayRepeat = block === head && !truth.isLinear;
      witness.require(!isOld || mayRepeat, () => `${got()} after ${head && label(head)}`);
      this.head = block;
    }
  }

  shortfall(): string | null {
    const { name, topics, truth } = this;
    const { head } = truth.chain;
    const missed = branchOf(head, truth.settledHeight).find((block) => this.lacks(block));
    if (topics.includes('block') && missed) return `${name} lacks the block ${label(missed)}`;
    const isBehind = this.head !== head && truth.isNewerThan(head, this.owedFrom);
    return topics.includes('head') && isBehind ? `${name} lacks the head ${label(head)}` : null;
  }

  private lacks(block: Block): boolean {
    const isOwed = block.slot >= this.firstSlot && this.truth.isNewerThan(block, this.owedFrom);
    return isOwed && !this.blocks.has(block);
  }
}

export class BeaconClients {
  /** Requests that are still owed their response. */
  waiting = 0;
  private readonly streams = new Map<EventCheck, MemoryResponse>();
  private serial = 0;

  constructor(
    private readonly fleet: Fleet,
    private readonly clock: Clock,
    private readonly truth: Truth,
    private readonly witness: Witness,
    private readonly service: ServiceCheck,
  ) {}

  act(kind: CallKind, hangsUp: boolean): void {
    for (let i = kind === 'burst' ? 11 : 1; i > 0; i--) this.read(hangsUp);
  }

  join(_: unknown, which: number): void {
    const { truth, witness, streams } = this;
    const topics = TOPICS[(which + this.serial) % TOPICS.length] ?? [];
    const check = new EventCheck(
      `client ${this.serial++} (${topics.join()})`,
      topics,
      truth,
      witness,
      this.service,
    );
    witness.count('clients joined');
    const response: MemoryResponse = new MemoryResponse({
      onHead: () => check.confirm(),
      onData(text) {
        for (const event of text.split(/(?<=\n\n)/)) if (!event.startsWith(':')) check.take(event);
      },
      onEnd: (reason) => {
        streams.delete(check);
        if (response.statusCode !== 200) return witness.count('clients refused');
        const isReset = /went back|shares no block/.test(reason) && this.service.mayHaveMetDeepFork;
        const isUnfillable = reason.includes('cannot be filled') && this.service.hadLongOutage;
        const isExcused = isReset || isUnfillable || reason.includes('shutting down');
        witness.require(isExcused, () => `${check.name} was ended${reason}`);
      },
    });
    streams.set(check, response);
    const process = this.fleet.next();
    process.onEnd(() => streams.delete(check));
    this.serve(process, `/eth/v1/events?topics=${topics.join()}`, response);
  }

  leave(index: number): void {
    const [check, response] = [...this.streams][index % this.streams.size] ?? [];
    if (check && this.streams.delete(check)) response?.destroy();
  }

  /** The beacon API has no filters. */
  pollAll(): void {}

  shortfall(): string | null {
    return [...this.streams.keys()].map((check) => check.shortfall()).find(Boolean) ?? null;
  }

  /** Asks for one of the blocks that every node has, so that no two neighbours ask for the same. */
  private read(hangsUp: boolean): void {
    const { clock, truth, witness } = this;
    const { hash } = truth.chain.at(this.serial++ % Math.max(Math.min(truth.settledHeight, 8), 1));
    const path = `/eth/v1/beacon/headers/${hash}`;
    const process = this.fleet.next();
    const onAnswer = this.service.onRead(process, path);
    const response: MemoryResponse = new MemoryResponse({
      onEnd(body) {
        const isAnswer = response.statusCode === 200 && body.startsWith('{');
        witness.count(isAnswer ? 'beacon reads answered' : 'beacon reads that got an error');
        witness.require(
          !isAnswer || body.includes(`"root":"${hash}"`),
          () => `${path} gave ${body}`,
        );
        onAnswer(isAnswer ? null : `${response.statusCode} ${body}`);
      },
    });
    this.waiting += 1;
    witness.tell(() => `a client asks for ${path}`);
    const { timeoutMs } = this.serve(process, path, response);
    const timer = hangsUp
      ? clock.after(2, () => response.destroy())
      : clock.after(timeoutMs + 1, () =>
          witness.require(false, () => `no answer in time to ${path}`),
        );
    response.once('close', () => {
      this.waiting -= 1;
      timer.cancel();
    });
  }

  private serve(process: Process, path: string, response: MemoryResponse): RequestContext {
    const context = new RequestContext(process.app.layerDeps.cl, 'cl', 'client');
    response.once('close', () => context.finish());
    response.once(
      'close',
      process.onEnd(() => response.destroy()),
    );
    const request = { method: 'GET', path, headers: [], body: null };
    process.app.cl.serve(context, request, response as unknown as ServerResponse);
    return context;
  }
}
