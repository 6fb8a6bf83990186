import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import { freePort } from '../process.js';

/** A TCP relay in front of a node, which breaks connections the way a network does. */
export class Relay {
  readonly url: string;
  readonly #server = createServer({ noDelay: true }, (client) => this.#accept(client));
  readonly #sockets = new Set<Socket>();
  #trap: { readonly text: string; readonly sprung: () => void } | null = null;
  #isStalled = false;
  #isCut = false;

  private constructor(
    readonly name: string,
    private readonly targetPort: number,
    port: number,
  ) {
    this.url = `http://127.0.0.1:${port}`;
    this.#server.listen(port, '127.0.0.1');
  }

  static async to(node: { readonly name: string; readonly port: number }): Promise<Relay> {
    const relay = new Relay(node.name, node.port, await freePort());
    await once(relay.#server, 'listening');
    return relay;
  }

  /** Closes every connection, and each new one until `mend()`. */
  cut(): void {
    this.#isCut = true;
    for (const socket of this.#sockets) socket.destroy();
  }

  /** Resets the open connections. New ones work. */
  reset(): void {
    for (const socket of this.#sockets) socket.resetAndDestroy();
  }

  /** Keeps connections open and holds their bytes back until `mend()`. */
  stall(): void {
    this.#isStalled = true;
    for (const socket of this.#sockets) socket.pause();
  }

  mend(): void {
    this.#isCut = this.#isStalled = false;
    for (const socket of this.#sockets) socket.resume();
  }

  /** Lets the next request that holds `text` through, and resolves when it has dropped the reply. */
  swallowReplyTo(text: string): Promise<void> {
    return new Promise((sprung) => (this.#trap = { text, sprung }));
  }

  async close(): Promise<void> {
    this.cut();
    await once(this.#server.close(), 'close');
  }

  #accept(client: Socket): void {
    if (this.#isCut) return void client.destroy();
    const node = connect({ host: '127.0.0.1', port: this.targetPort, noDelay: true });
    this.#carry(client, node);
    this.#carry(node, client);
    client.on('data', (chunk) => {
      if (!this.#trap || !chunk.includes(this.#trap.text)) return;
      node.removeAllListeners('data').on('data', this.#trap.sprung);
      this.#trap = null;
    });
  }

  #carry(from: Socket, to: Socket): void {
    this.#sockets.add(from);
    from.on('data', (chunk) => to.write(chunk));
    from.on('error', () => to.destroy());
    from.on('close', () => {
      this.#sockets.delete(from);
      to.destroySoon();
    });
    if (this.#isStalled) from.pause();
  }
}
