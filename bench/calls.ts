// Timed calls over HTTP, one at a time or at a steady rate.

import { setTimeout as delay } from 'node:timers/promises';
import { request } from 'undici';

const CLIENT_TIMEOUT_MS = 30_000;

export const message = (method: string, ...params: unknown[]): string =>
  JSON.stringify({ jsonrpc: '2.0', id: 1, method, params });

export const CALL = message('eth_getBalance', `0x${'10c5'.padStart(40, '0')}`, 'latest');

export interface Timing {
  readonly ms: number;
  /** HTTP 200 with a result, and with no error or null in its place. */
  readonly isGood: boolean;
}

export interface Answer extends Timing {
  readonly reply: Buffer;
}

/** It never rejects, and does not parse the reply, which would delay the other calls. */
export async function post(url: string, body: string): Promise<Answer> {
  const startedAt = performance.now();
  try {
    const response = await request(url, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body,
      headersTimeout: CLIENT_TIMEOUT_MS,
      bodyTimeout: CLIENT_TIMEOUT_MS,
    });
    const reply = Buffer.from(await response.body.arrayBuffer());
    const ms = performance.now() - startedAt;
    const start = reply.toString('latin1', 0, 4096);
    const hasResult = start.includes('"result"') && !/"error"|"result":null/.test(start);
    return { ms, isGood: response.statusCode === 200 && hasResult, reply };
  } catch (error) {
    return { ms: performance.now() - startedAt, isGood: false, reply: Buffer.from(String(error)) };
  }
}

export const resultOf = <T>({ reply }: Answer): T => JSON.parse(String(reply)).result;

/**
 * Starts `send` at a steady rate for `ms`, whether or not earlier ones have ended. Clients that wait
 * for their replies would send less while a node hangs, and so hide most of the harm.
 */
export async function atRate<T>(
  perSecond: number,
  ms: number,
  send: (serial: number) => Promise<T>,
): Promise<T[]> {
  const startedAt = performance.now();
  const sent: Promise<T>[] = [];
  for (let serial = 0; serial < (perSecond * ms) / 1000; serial++) {
    const early = startedAt + (serial * 1000) / perSecond - performance.now();
    if (early > 0) await delay(early);
    sent.push(send(serial));
  }
  return Promise.all(sent);
}

export const waits = (timings: readonly Timing[]): number[] => timings.map(({ ms }) => ms);

export const failures = (timings: readonly Timing[]): number =>
  timings.filter(({ isGood }) => !isGood).length;
