// The connection between the old and the new process: calls and their answers over Node's IPC
// channel, which keeps their order and can carry one file descriptor with each.

import type { EventEmitter } from 'node:events';
import type { Channel } from '../../state/succession.js';
import type { Calls, Handle } from './protocol.js';

type Name = keyof Calls;
type Params<N extends Name> = Parameters<Calls[N]>[0];
type Result<N extends Name> = ReturnType<Calls[N]>;
type Handler<N extends Name> = (
  params: Params<N>,
  handle?: Handle,
) => Result<N> | Promise<Result<N>>;

/** A child process, or `process` in that child. */
export interface Peer extends EventEmitter {
  readonly connected: boolean;
  send?(message: never, handle: never, callback: (error: Error | null) => void): boolean;
}

/** A call without an id wants no answer. */
type Message =
  | { readonly call: Name; readonly id?: number; readonly params: unknown }
  | { readonly id: number; readonly result?: unknown; readonly error?: string };

export class LinkClosed extends Error {}

export class Link {
  readonly closed: Promise<void>;
  /** For the two processes' stores. */
  readonly channel: Channel = {
    send: (message) => {
      if (!this.isOpen) throw new LinkClosed('the other process has ended');
      void this.tell('store', message);
    },
    listen: (receiver) => this.on('store', receiver),
  };
  private readonly handlers = new Map<Name, (params: never, handle?: Handle) => unknown>();
  private readonly waiting = new Map<number, (outcome: Error | { result: unknown }) => void>();
  private calls = 0;

  constructor(
    private readonly peer: Peer,
    private readonly timeoutMs: () => number = () => 30_000,
  ) {
    peer.on('message', (message: Message, handle?: Handle) => this.receive(message, handle));
    // Node reports no `disconnect` while a descriptor awaits its receipt, so the exit counts too.
    this.closed = new Promise((resolve) => peer.once('disconnect', resolve).once('close', resolve));
    const fail = (): void => {
      for (const settle of this.waiting.values()) settle(new LinkClosed('the process has ended'));
    };
    void this.closed.then(fail);
  }

  get isOpen(): boolean {
    return this.peer.connected;
  }

  on<N extends Name>(name: N, handler: Handler<N>): void {
    this.handlers.set(name, handler);
  }

  /** Rejects with the other side's error, when that has ended, or when it takes too long. */
  call<N extends Name>(name: N, params: Params<N>, handle?: Handle): Promise<Result<N>> {
    const [id, ms] = [++this.calls, this.timeoutMs()];
    const letGo = handle && keepOpen(handle);
    return new Promise((resolve, reject) => {
      const settle = (outcome: Error | { result: unknown }): void => {
        clearTimeout(timer);
        letGo?.();
        this.waiting.delete(id);
        if (outcome instanceof Error) reject(outcome);
        else resolve(outcome.result as Result<N>);
      };
      const timer = setTimeout(() => settle(timedOut(`the step "${name}"`, ms)), ms);
      this.waiting.set(id, settle);
      void this.send({ call: name, id, params }, handle).then((error) => {
        if (error) settle(new LinkClosed(error.message));
      });
    });
  }

  /** Resolves once the message is written, or cannot be. */
  async tell<N extends Name>(name: N, params: Params<N>): Promise<void> {
    await this.send({ call: name, params });
  }

  private send(message: Message, handle?: Handle): Promise<Error | null> {
    return new Promise((resolve) => this.peer.send?.(message as never, handle as never, resolve));
  }

  /** A handler begins in the same tick as its message, so that it can listen for the next one. */
  private receive(message: Message, handle?: Handle): void {
    if (!('call' in message)) {
      const { id, result, error } = message;
      return this.waiting.get(id)?.(error === undefined ? { result } : new Error(error));
    }
    const { call, id, params } = message;
    const outcome = new Promise((resolve) => {
      const handler = this.handlers.get(call);
      if (handler === undefined) throw new Error(`the step "${call}" is not known`);
      resolve(handler(params as never, handle));
    });
    void outcome
      .then(
        (result) => ({ result }),
        ({ message }: Error) => ({ error: message }),
      )
      .then((answer) => (id === undefined ? null : this.send({ id, ...answer })));
  }
}

/**
 * Puts off the handle's closing until the result is called. If a handle closes while it waits behind
 * a long message, Node drops it without an error, awaits its receipt for ever, and sends nothing more.
 */
function keepOpen(handle: Handle): () => void {
  let close: (() => void) | null = null;
  handle.close = (onClosed) => {
    handle.readStop();
    close = () => handle.close(onClosed);
  };
  return () => {
    Reflect.deleteProperty(handle, 'close');
    close?.();
    close = null;
  };
}

export function timedOut(what: string, ms: number): Error {
  return new Error(`${what} took more than ${ms} ms (server.restart_timeout_ms)`);
}

/**
 * A socket or a server that is sent as it is would be read from as soon as it arrives, and Node
 * discards what its sender reads meanwhile. The bare handle has neither fault. Null once closed.
 */
export function handleOf(owner: object): Handle | null {
  return (owner as { _handle?: Handle | null })._handle ?? null;
}
