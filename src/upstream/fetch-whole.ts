import type { HeaderList } from '../http/headers.js';
import { Chunks } from '../lib/buffers.js';
import { patientTimeout, type Clock } from '../lib/clock.js';
import type { ConnectionKind, Exchange, Failure, NodeRequest, Upstream } from './upstream.js';

export interface FetchOptions {
  readonly lane: ConnectionKind;
  readonly clock: Clock;
  readonly timeoutMs: number;
  readonly maxBytes: number;
  readonly signal?: AbortSignal | undefined;
}

export type Fetched =
  | {
      readonly ok: true;
      readonly status: number;
      readonly headers: HeaderList;
      readonly body: Buffer;
    }
  | { readonly ok: false; readonly fault: Failure['fault']; readonly reason: string };

/**
 * One repeatable request of the proxy's own to one node, bounded in time and size. A kept-alive
 * connection that turns out closed is tried once more. Never rejects.
 */
export function fetchWhole(
  upstream: Upstream,
  request: NodeRequest,
  { lane, clock, timeoutMs, maxBytes, signal }: FetchOptions,
): Promise<Fetched> {
  if (signal?.aborted) return Promise.resolve({ ok: false, fault: 'proxy', reason: 'cancelled' });
  return new Promise((resolve) => {
    const finish = (fetched: Fetched): void => {
      timer.cancel();
      signal?.removeEventListener('abort', cancel);
      resolve(fetched);
    };
    const giveUp = (fault: Failure['fault'], reason: string): void => {
      exchange.abort();
      finish({ ok: false, fault, reason });
    };
    const cancel = (): void => giveUp('proxy', 'cancelled');

    const send = (again: boolean): Exchange => {
      const chunks = new Chunks();
      let head = { status: 0, headers: [] as HeaderList };
      return upstream.send(request, again && lane === 'traffic' ? 'fresh' : lane, {
        onHead: (status, headers) => (head = { status, headers }),
        onData(chunk) {
          chunks.add(chunk);
          if (chunks.size > maxBytes) giveUp('node', `answer is larger than ${maxBytes} bytes`);
        },
        onEnd: () => finish({ ok: true, ...head, body: chunks.take() }),
        onFailure({ stale, fault, reason }) {
          if (stale && !again) exchange = send(true);
          else finish({ ok: false, fault, reason });
        },
      });
    };

    let exchange = send(false);
    const timer = patientTimeout(clock, timeoutMs, () =>
      giveUp('node', `no answer within ${timeoutMs} ms`),
    );
    signal?.addEventListener('abort', cancel);
  });
}
