// Gives a store the file and the shared store that the config names.

import type { StateConfig } from '../config/config.js';
import type { MemoryStore } from './memory.js';
import type { Remote } from './remote.js';
import type { ValkeyOptions } from './valkey.js';

export interface OpenOptions {
  /** False when the state is in the tables already: from a predecessor, or after a successor failed. */
  readonly restore: boolean;
  readonly redact: (text: string) => string;
}

/** Throws an InUseError. Without `restore`, the store has both by the time that this returns. */
export async function openState(
  store: MemoryStore,
  { file, server, prefix }: StateConfig,
  { restore, redact }: OpenOptions,
): Promise<void> {
  if (store.sharing?.kind === 'successor') store.unshare();
  const opened = file === null ? null : store.openFile(file, { restore });
  if (restore) await Promise.all([opened, preloadState({ server })]);
  await Promise.all([opened, server && store.share(lazyValkey({ server, prefix, redact }))]);
}

/** The client takes a sixth of a second to load, which a hand-over should not have to wait for. */
export async function preloadState({ server }: Pick<StateConfig, 'server'>): Promise<void> {
  if (server !== null) await import('./valkey.js');
}

function lazyValkey(options: ValkeyOptions): Remote {
  let valkey: Remote | null = null;
  const loaded = import('./valkey.js').then(({ Valkey }) => (valkey = new Valkey(options)));
  return {
    kind: 'valkey',
    sync: async (request) => (valkey ?? (await loaded)).sync(request),
    abandon: () => valkey?.abandon(),
    close: () => void loaded.then((remote) => remote.close()),
  };
}
