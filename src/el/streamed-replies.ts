// Replies that hold a `StreamedBody`, as a filter's poll does: how they are put together, and how they
// are written over HTTP. On a WebSocket the outbox writes them.

import type { ServerResponse } from 'node:http';
import { writeJsonHead } from '../http/responses.js';
import { joinBatch, resultReply } from '../jsonrpc/response.js';
import { Pacer } from '../lib/pacer.js';
import { STOPPED_READING, STOPPED_READING_MS, StreamedBody, type Body } from '../lib/streamed.js';
import type { RequestContext } from '../proxy/context.js';
import type { LayerDeps } from '../proxy/deps.js';

const CHUNK_SIZE = 64 * 1024;
/**
 * A chunk's cost in the pacer's units, which allows five in a turn. Node accepts one connection in
 * each turn of the event loop, so long turns would keep a new client waiting behind a crowd.
 */
const CHUNK_UNITS = 10_000;

export function replyWith(id: string, result: Body | string): Body {
  if (!(result instanceof StreamedBody)) return resultReply(id, result);
  const empty = resultReply(id, '');
  return StreamedBody.concat([empty.subarray(0, -1), result, empty.subarray(-1)]);
}

export function joinReplies(replies: readonly Body[]): Body {
  if (replies.every((reply) => Buffer.isBuffer(reply))) return joinBatch(replies);
  const items = replies.flatMap((reply, i) => [Buffer.from(i === 0 ? '[' : ','), reply]);
  return StreamedBody.concat([...items, Buffer.from(']')]);
}

/** Writes bodies to their HTTP clients, each as fast as it is read, and all of them by turns. */
export class HttpStreamer {
  private readonly pacer: Pacer;

  constructor(private readonly deps: Pick<LayerDeps, 'clock' | 'counters' | 'log'>) {
    this.pacer = new Pacer(deps.clock);
  }

  /** Settles the body. */
  async write(
    context: RequestContext,
    response: ServerResponse,
    { status, node }: { readonly status: number; readonly node?: string | undefined },
    body: StreamedBody,
  ): Promise<void> {
    context.onCancel(() => body.settle(false));
    if (context.isCancelled) return;
    writeJsonHead(response, status, body.length, node);
    for (let left = body.length; left > 0; left -= CHUNK_SIZE) {
      if (left < body.length) await this.pacer.take(CHUNK_UNITS);
      const chunk = body.read(Buffer.allocUnsafe(Math.min(left, CHUNK_SIZE)));
      if (!(await this.writeChunk(context, response, chunk))) return body.settle(false);
    }
    body.settle(true);
    response.end();
  }

  /** Whether the operating system has taken the chunk. */
  private writeChunk(
    context: RequestContext,
    response: ServerResponse,
    chunk: Buffer,
  ): Promise<boolean> {
    const { clock, counters, log } = this.deps;
    const { socket } = response.req;
    return new Promise((resolve) => {
      if (context.isCancelled) return resolve(false);
      const finish = (isWritten: boolean): void => {
        timer.cancel();
        response.off('close', onClose);
        resolve(isWritten);
      };
      const onClose = (): void => finish(false);
      const onStall = (): void => {
        // A pipelined response has no socket until those before it are written.
        if (response.socket === null)
          return void (timer = clock.after(STOPPED_READING_MS, onStall));
        counters.slowClient('el');
        log.warn({ layer: 'el' }, `closed a connection: ${STOPPED_READING}`);
        context.failure = STOPPED_READING;
        socket.destroy();
      };
      let timer = clock.after(STOPPED_READING_MS, onStall);
      response.on('close', onClose);
      // Node reports no error for a write that was still waiting when its socket was destroyed.
      response.write(chunk, (error) => finish(!error && !socket.destroyed));
    });
  }
}
