import { connect, type Socket } from 'node:net';
import { until } from './until.js';

/** A TCP connection to the daemon, for requests that an HTTP client would tidy up. */
export class RawConnection {
  readonly socket: Socket;
  text = '';
  isClosed = false;

  constructor(url: string) {
    const { hostname, port } = new URL(url);
    this.socket = connect(Number(port), hostname).setEncoding('utf8');
    this.socket.on('data', (text: string) => (this.text += text));
    this.socket.on('close', () => (this.isClosed = true)).on('error', () => {});
  }

  /** Sends a request line and header lines. */
  sendHead(...lines: string[]): this {
    this.socket.write(`${lines.join('\r\n')}\r\n\r\n`);
    return this;
  }

  /** The final status, or null when the connection closes without one. */
  async status(): Promise<number | null> {
    const find = (): string | undefined => /^HTTP\/1\.[01] ([2-5]\d\d)/m.exec(this.text)?.[1];
    await until(() => find() ?? this.isClosed, 'a response');
    return Number(find()) || null;
  }

  async ended(): Promise<string> {
    await until(() => this.isClosed, 'the connection to close');
    return this.text;
  }

  close(): void {
    this.socket.destroy();
  }
}
