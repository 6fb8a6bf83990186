import type { LayerDeps } from '../proxy/deps.js';
import { ClClient } from './client.js';

export type Got<T> =
  | { readonly kind: 'found'; readonly value: T }
  /** `missing`: the nodes answered, and none has it. `failed`: no node gave a usable answer. */
  | { readonly kind: 'missing' | 'failed'; readonly reason: string };

/** `read` gives null for a reply that is not what was asked for. */
export type OwnGet = <T>(path: string, read: (json: unknown) => T | null) => Promise<Got<T>>;

export function createOwnGet(deps: LayerDeps, signal: AbortSignal): OwnGet {
  const client = new ClClient(deps);
  return async (path, read) => {
    const got = await client.get(path, { origin: 'feed', read, signal });
    if (got.ok) return { kind: 'found', value: got.value };
    return { kind: got.error.permanent ? 'missing' : 'failed', reason: got.error.message };
  };
}
