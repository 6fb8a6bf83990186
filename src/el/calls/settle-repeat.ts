import type { Clock } from '../../runtime/clock.js';
import { sleep } from '../../runtime/sleep.js';
import type { OwnCall } from '../own-call.js';
import type { SettleRepeat } from './job-parts.js';

/** As long as geth itself waits for the receipt of `eth_sendRawTransactionSync`. */
const RECEIPT_WAIT_MS = 20_000;
const RECEIPT_POLL_MS = 500;

/** Finds what a transaction that the proxy sent twice would have got the first time. */
export function createSettleRepeat(ownCall: OwnCall, clock: Clock): SettleRepeat {
  return async ({ method }, { hash, certain }, node) => {
    const lookUp = async (lookup: string): Promise<Buffer | null> => {
      const found = await ownCall(lookup, [hash], { first: node });
      return found.kind === 'result' && found.result[0] === 0x7b ? found.result : null;
    };
    if (!certain && (await lookUp('eth_getTransactionByHash')) === null) return null;
    if (method !== 'eth_sendRawTransactionSync') return `"${hash}"`;
    const until = clock.now() + RECEIPT_WAIT_MS;
    for (;;) {
      const receipt = await lookUp('eth_getTransactionReceipt');
      if (receipt !== null || clock.now() >= until) return receipt;
      await sleep(clock, RECEIPT_POLL_MS);
    }
  };
}
