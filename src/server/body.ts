// Reads and inflates request bodies. A body is held whole, because a retry must send it again.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Config } from '../config/config.js';
import { Inflater } from '../http/body.js';
import { Chunks } from '../lib/buffers.js';
import type { Rejection } from './rejection.js';

export interface BodyLimit {
  readonly bytes: number;
  /** The config key, for the rejection. */
  readonly key: string;
  /** A signed message or a duty, which must find room whatever else is held. */
  readonly isUrgent?: boolean;
}

export type BodyDone = (result: Buffer | Rejection) => void;

/** Bodies up to this size stay out of the total, so that large ones cannot crowd them out. */
const SMALL_BYTES = 16_384;
/** Urgent bodies may take the total to this multiple of its limit. */
const URGENT_ROOM = 1.25;

/** Reads request bodies whole, within the limits on each one's size and on their total. */
export class BodyReader {
  private total = 0;
  /** What drops each large upload that is under way. The one that has been silent longest is first. */
  private readonly uploads = new Set<() => void>();
  private readonly inflater = new Inflater();

  constructor(private readonly config: () => Config) {}

  /** Rejects a request whose Content-Length is over the limit, before its body is read. */
  check({ headers }: IncomingMessage, limit: BodyLimit): Rejection | null {
    return Number(headers['content-length']) > limit.bytes ? tooLarge(limit) : null;
  }

  /** Calls `done` once with the inflated body, unless the request ends early. */
  read(request: IncomingMessage, response: ServerResponse, limit: BodyLimit, done: BodyDone): void {
    const chunks = new Chunks();
    let counted = 0;
    const release = (): void => {
      this.uploads.delete(drop);
      this.total -= counted;
      counted = 0;
    };
    const hold = (bytes: number): Rejection | null => {
      if (bytes > limit.bytes) return tooLarge(limit);
      if (bytes <= SMALL_BYTES || bytes <= counted || request.socket.destroyed) return null;
      if (counted === 0) response.once('close', release);
      this.total += bytes - counted;
      counted = bytes;
      return this.makeRoom(limit) ? null : TOO_MUCH;
    };
    const drop = (rejection = TOO_MUCH): void => {
      request.off('data', onData).off('end', onEnd);
      chunks.clear();
      release();
      done(rejection);
    };
    const onData = (chunk: Buffer): void => {
      chunks.add(chunk);
      if (counted > 0) this.uploads.delete(drop);
      const rejection = hold(chunks.size);
      if (rejection !== null) drop(rejection);
      else if (counted > 0) this.uploads.add(drop);
    };
    const onEnd = (): void => {
      if (counted > 0) this.uploads.delete(drop);
      if (response.headersSent) return;
      const body = chunks.take();
      const coding = request.headers['content-encoding'];
      if (coding === undefined || coding === 'identity' || body.length === 0) return done(body);
      void this.inflate(body, coding, limit).then((result) =>
        done(Buffer.isBuffer(result) ? (hold(result.length) ?? result) : result),
      );
    };
    request.on('data', onData).on('end', onEnd);
  }

  /** Whether the total is within its limit. For an urgent body, unfinished uploads give way. */
  private makeRoom({ isUrgent }: BodyLimit): boolean {
    const limit = this.config().limits.maxTotalBodySize;
    if (!isUrgent) return this.total <= limit;
    for (const drop of this.uploads) {
      if (this.total <= limit * URGENT_ROOM) break;
      drop();
    }
    return this.total <= limit * URGENT_ROOM;
  }

  private async inflate(
    body: Buffer,
    coding: string,
    limit: BodyLimit,
  ): Promise<Buffer | Rejection> {
    if (this.inflater.waiting >= this.config().limits.maxWaitingRequests) return TOO_MUCH;
    const inflated = await this.inflater.inflate(body, coding, limit.bytes);
    switch (inflated) {
      case 'too_large':
        return tooLarge(limit);
      case 'unknown_coding':
        return { status: 400, message: 'unknown Content-Encoding: use gzip, deflate or br' };
      case 'corrupt':
        return { status: 400, message: 'the body is not compressed as its Content-Encoding says' };
      default:
        return inflated;
    }
  }
}

const TOO_MUCH: Rejection = {
  status: 503,
  message: 'the proxy holds too many request bodies (limits.max_total_body_size)',
};

function tooLarge({ bytes, key }: BodyLimit): Rejection {
  return { status: 413, message: `the request body is too large: over ${bytes} bytes (${key})` };
}
