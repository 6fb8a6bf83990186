// One client's event stream. It waits without headers until its feed has started, then gets whole
// events. A client whose unread bytes pass their bound is dropped.

import type { ServerResponse } from 'node:http';
import { withoutHeaders, type HeaderList } from '../../http/headers.js';
import type { Reader } from '../../lib/backlog.js';
import type { Timer } from '../../lib/clock.js';
import type { LayerDeps } from '../../proxy/deps.js';
import { beaconError } from '../errors.js';

/** How long an ended stream may take to hand over what is queued. */
const LINGER_MS = 1000;

/** Where a stream's bytes go once its headers are out: a response, or one that another process began. */
export interface EventSink {
  readonly writableLength: number;
  write(bytes: Buffer): unknown;
  end(last: string): unknown;
  destroy(): unknown;
  once(event: 'close', listener: () => void): unknown;
}

export class EventSubscriber implements Reader {
  private state: 'waiting' | 'streaming' | 'ended' = 'waiting';
  private linger: Timer | null = null;

  /** `response` is the sink while it still needs its headers, and null if they went out elsewhere. */
  constructor(
    private readonly deps: LayerDeps,
    readonly sink: EventSink,
    private readonly response: ServerResponse | null,
    private readonly onEnd: (client: EventSubscriber) => void,
  ) {
    sink.once('close', () => {
      this.linger?.cancel();
      this.leave();
    });
  }

  /** It has its headers, and all that it was sent has left this process. */
  get isFlushed(): boolean {
    return this.state === 'streaming' && this.queuedBytes() === 0;
  }

  begin(headers: HeaderList): void {
    if (this.state !== 'waiting') return;
    this.state = 'streaming';
    this.deps.counters.eventStream(1);
    if (this.response) writeHead(this.response, 200, headers).flushHeaders();
  }

  send(bytes: Buffer): void {
    if (this.state !== 'streaming') return;
    this.sink.write(bytes);
    this.deps.backlog.check(this);
  }

  /** Sends a plain response instead of a stream. Does nothing once the headers are out. */
  reply(status: number, headers: HeaderList, body: Buffer): void {
    if (this.state !== 'waiting' || !this.response) return;
    const rest = withoutHeaders(headers, 'content-length');
    writeHead(this.response, status, [...rest, 'content-length', String(body.length)]).end(body);
    this.leave();
  }

  /** Gives the reason in a last comment, or as an error response if the headers are not out. */
  end(reason: string, status = 503): void {
    this.reply(
      status,
      ['content-type', 'application/json'],
      beaconError({ status, message: reason }),
    );
    if (this.state !== 'streaming') return;
    this.sink.end(`: stream ended: ${reason.replace(/[\r\n]+/g, ' ')}\n\n`);
    this.linger = this.deps.clock.after(LINGER_MS, () => this.sink.destroy());
    this.leave();
  }

  queuedBytes(): number {
    return this.sink.writableLength;
  }

  drop(reason: string): void {
    this.deps.counters.slowClient('cl');
    this.deps.log.warn({ layer: 'cl' }, `closed an event stream: ${reason}`);
    this.end(reason);
  }

  /** Sends nothing more, and leaves the sink as it is. */
  leave(): void {
    if (this.state === 'ended') return;
    if (this.state === 'streaming') this.deps.counters.eventStream(-1);
    this.state = 'ended';
    this.deps.backlog.forget(this);
    this.onEnd(this);
  }
}

function writeHead(response: ServerResponse, status: number, headers: HeaderList): ServerResponse {
  // Headers that the server has set, for CORS, stay.
  const rest = withoutHeaders(headers, ...response.getHeaderNames());
  for (let i = 0; i < rest.length; i += 2) response.appendHeader(rest[i] ?? '', rest[i + 1] ?? '');
  return response.writeHead(status);
}
