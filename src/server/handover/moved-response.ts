// The rest of a streamed response whose head another process sent. Node's server knows nothing of
// it, so it frames its own chunks, and closes the connection at its end.

import type { IncomingMessage } from 'node:http';
import type { EventSink } from '../../cl/events/subscriber.js';

export class MovedResponse implements EventSink {
  constructor(
    readonly req: IncomingMessage,
    readonly chunkedEncoding: boolean,
  ) {
    req.socket.on('end', () => this.destroy()).resume();
  }

  get writableLength(): number {
    return this.req.socket.writableLength;
  }

  write(bytes: Buffer): void {
    const { socket } = this.req;
    if (bytes.length === 0 || !socket.writable) return;
    if (!this.chunkedEncoding) return void socket.write(bytes);
    socket.cork();
    socket.write(`${bytes.length.toString(16)}\r\n`);
    socket.write(bytes);
    socket.write('\r\n');
    socket.uncork();
  }

  end(last: string): void {
    this.write(Buffer.from(last));
    this.req.socket.end(this.chunkedEncoding ? '0\r\n\r\n' : '', () => this.destroy());
  }

  destroy(): void {
    this.req.socket.destroy();
  }

  once(event: 'close', listener: () => void): void {
    this.req.socket.once(event, listener);
  }
}
