// Shows the state file and the shared store in `/status` and in the metrics.
import type { Store } from '../state/store.js';
import type { Series } from './series.js';

export type StoreView = Pick<Store, 'replica' | 'replicas' | 'file' | 'sharing'>;

export interface StateStatus {
  readonly replica: string;
  readonly file: {
    readonly ok: boolean;
    readonly problem: string | null;
    readonly bytes: number;
    readonly set_aside: number;
  } | null;
  readonly shared: {
    readonly kind: string;
    readonly reachable: boolean;
    readonly problem: string | null;
    readonly since: string;
    readonly resets: number;
    readonly reset_at: string | null;
    readonly replicas: readonly string[];
  } | null;
}

export function describeState(store: StoreView): StateStatus {
  const { replica, file, sharing } = store;
  return {
    replica,
    file: file && {
      ok: file.problem === null,
      problem: file.problem,
      bytes: file.bytes,
      set_aside: file.setAside,
    },
    shared: sharing && {
      kind: sharing.kind,
      reachable: sharing.reachable,
      problem: sharing.reason,
      since: new Date(sharing.since).toISOString(),
      resets: sharing.resets,
      reset_at: sharing.resetAt === null ? null : new Date(sharing.resetAt).toISOString(),
      replicas: store.replicas(),
    },
  };
}

/** What is not configured has no series, so that no alert fires for it. */
export function stateMetrics(store: StoreView): [name: string, help: string, series: Series][] {
  const of = (read: () => number | boolean | null | undefined): Series => ({
    labelNames: [],
    samples() {
      const value = read() ?? null;
      return value === null ? [] : [{ labels: {}, value: Number(value) }];
    },
  });
  // A process that is being replaced shares with its successor, which is no store to be alerted for.
  const shared = (): Store['sharing'] => (store.sharing?.kind === 'valkey' ? store.sharing : null);
  return [
    ['state_store_up', '1 while the shared store answers.', of(() => shared()?.reachable)],
    [
      'state_store_resets_total',
      'Times that the shared store was found to have lost its data.',
      of(() => shared()?.resets),
    ],
    [
      'state_replicas',
      'Live replicas that share the store, with this one.',
      of(() => shared() && store.replicas().length),
    ],
    [
      'state_file_ok',
      '0 while the state file cannot be written.',
      of(() => store.file && store.file.problem === null),
    ],
    ['state_file_bytes', 'Length of the state file.', of(() => store.file?.bytes)],
    [
      'state_file_set_aside_total',
      'State files set aside as damaged, newer or of another chain.',
      of(() => store.file?.setAside),
    ],
  ];
}
