// A raw transaction may be sent to a second node, because it can be mined only once. That node may
// know it already and complain, and then the client gets what the first node would have answered.

import type { Call } from '../../jsonrpc/messages.js';
import { resultReply } from '../../jsonrpc/response.js';
import { OPEN_OBJECT } from '../../jsonrpc/scan.js';
import { abortable } from '../../lib/async.js';
import { sleep, type Clock } from '../../lib/clock.js';
import type { Node } from '../../pool/pool.js';
import type { RequestContext } from '../../proxy/context.js';
import type { ElClient } from '../client.js';
import { transactionHash } from './decode.js';
import { NO_RECEIPT_YET, rawOf, SEND, SEND_SYNC, syncWaitMs } from './sends.js';

const RECEIPT_POLL_MS = 500;
/** The wait ends this long before the request's deadline, whose error would not name the hash. */
const DEADLINE_MARGIN_MS = 250;

/**
 * The reply that a transaction which the proxy sent twice would have got the first time. Null if
 * the node's error stands. Unless the node is `certain` to know it, another transaction may have
 * taken its nonce.
 */
export async function replyToRepeat(
  { client, clock }: { readonly client: ElClient; readonly clock: Clock },
  call: Call,
  certain: boolean,
  node: Node,
  context: RequestContext,
): Promise<Buffer | null> {
  const { method, id } = call;
  const hash = method.startsWith(SEND) ? transactionHash(rawOf(call)) : null;
  if (hash === null || id === undefined) return null;

  const lookUp = async (lookup: string, signal: AbortSignal): Promise<Buffer | null> => {
    const read = (result: Buffer): Buffer | null => (result[0] === OPEN_OBJECT ? result : null);
    const options = { origin: 'replay', first: node, read, signal } as const;
    const found = await client.call(lookup, [hash], options);
    return found.ok ? found.value : null;
  };
  if (!certain && (await lookUp('eth_getTransactionByHash', context.signal)) === null) return null;
  if (method !== SEND_SYNC) return resultReply(id, `"${hash}"`);

  // The client's timeout runs from its call. One look is made even if that time is up.
  const waitMs = Math.min(syncWaitMs(call), context.timeoutMs - DEADLINE_MARGIN_MS);
  let receipt = await lookUp('eth_getTransactionReceipt', context.signal);
  const over = abortable();
  context.onCancel(() => over.abort());
  const timer = clock.after(context.startedAt + waitMs - clock.now(), () => over.abort());
  while (receipt === null && !over.signal.aborted) {
    await sleep(clock, RECEIPT_POLL_MS, over.signal);
    receipt = await lookUp('eth_getTransactionReceipt', over.signal);
  }
  timer.cancel();
  return receipt === null ? noReceiptYet(id, hash, waitMs) : resultReply(id, receipt);
}

/** geth's error, word for word. */
function noReceiptYet(id: string, hash: string, waitMs: number): Buffer {
  const wait = waitMs < 1000 ? `${waitMs}ms` : waitMs === 60_000 ? '1m0s' : `${waitMs / 1000}s`;
  const message = `The transaction was added to the transaction pool but wasn't processed in ${wait}`;
  const error = JSON.stringify({ code: NO_RECEIPT_YET, message, data: hash });
  return Buffer.from(`{"jsonrpc":"2.0","id":${id},"error":${error}}`);
}
