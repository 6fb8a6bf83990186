import type { Hex } from 'viem';

export interface Setup {
  readonly url: string;
  readonly transport: 'HTTP' | 'WebSocket';
  readonly isBatching: boolean;
  readonly key: Hex;
  /** Gets every error that the library reports outside a call. */
  readonly onError: (error: unknown) => void;
}

export interface Sent {
  readonly hash: string;
  receipt(): Promise<{ readonly isSuccess: boolean; readonly contractAddress: string | null }>;
}

/** One client library, used as its own docs show, with its retries and reconnects off. */
export interface Library {
  deploy(): Promise<Sent>;
  ping(contract: Hex, value: number): Promise<Sent>;
  /** All at once: in one batch when batching is on. */
  balances(addresses: readonly Hex[]): Promise<bigint[]>;
  watch(contract: Hex, seen: { blocks: number[]; pings: number[] }): Promise<void>;
  close(): Promise<void>;
}

export const POLL_MS = 100;
