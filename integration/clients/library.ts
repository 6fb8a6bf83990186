import { setTimeout as sleep } from 'node:timers/promises';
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

/** A head or a log as any library gives it. Numbers may be hex, decimal or big integers. */
export interface Listener {
  onHead(head: { hash: string; parentHash: string; number: Quantity }): void;
  onLog(log: {
    blockHash: string;
    blockNumber: Quantity;
    logIndex: Quantity;
    transactionHash: string;
    data: string;
    removed: boolean;
  }): void;
}

type Quantity = string | number | bigint;

/** A library that also passes on each head and log, by subscription or else by filter. */
export interface Follower extends Library {
  follow(contract: Hex, listener: Listener): Promise<void>;
}

/** Repeats `step` until the returned function is called. An error ends it, and goes to `onError`. */
export function poll(step: () => Promise<void>, onError: Setup['onError']): () => Promise<void> {
  let isPolling = true;
  const run = async (): Promise<void> => {
    for (; isPolling; await sleep(POLL_MS)) await step();
  };
  const done = run().catch(onError);
  return () => {
    isPolling = false;
    return done;
  };
}

export const POLL_MS = 100;
