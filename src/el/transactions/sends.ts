// The calls that hand a node a raw transaction, and what a node's reply says about it.

import type { Batch, Call, Reply } from '../../jsonrpc/messages.js';
import { callsOf, firstParam } from '../../jsonrpc/request.js';
import { decodeString, QUOTE } from '../../jsonrpc/scan.js';

export const SEND = 'eth_sendRawTransaction';
/** EIP-7966: answers with the receipt. */
export const SEND_SYNC = 'eth_sendRawTransactionSync';
/** Its error when the node has taken the transaction, and no receipt came in time. */
export const NO_RECEIPT_YET = 4;

/** geth's defaults for the wait. */
const SYNC_WAIT = { usualMs: 20_000, maxMs: 60_000 };
const NO_CALLS: readonly Call[] = [];

const isRawSend = (method: string): boolean => method === SEND || method === SEND_SYNC;

/**
 * The calls whose transactions are meant for every node. Private, conditional and bundle methods
 * have other names, or give their options after the transaction. On the hot path.
 */
export function publicSends(message: Call | Batch): readonly Call[] {
  const hasSend =
    message.kind === 'call' ? isRawSend(message.method) : message.methods?.some(isRawSend);
  if (!hasSend) return NO_CALLS;
  return callsOf(message).filter((call) => {
    if (!isRawSend(call.method) || call.id === undefined) return false;
    const rest = afterTransaction(call);
    return rest !== null && (call.method === SEND ? /^(,null)?]$/ : /^(,[\w"]+)?]$/).test(rest);
  });
}

/** The hex text that a call gives as its transaction. */
export function rawOf(call: Call): string | null {
  const param = firstParam(call);
  return param?.[0] === QUOTE ? decodeString(param, 0, param.length) : null;
}

/** How long `eth_sendRawTransactionSync` asks to wait for the receipt. */
export function syncWaitMs(call: Call): number {
  const asked = Number(/^,"?(\w+)"?]$/.exec(afterTransaction(call) ?? '')?.[1]);
  return asked > 0 ? Math.min(asked, SYNC_WAIT.maxMs) : SYNC_WAIT.usualMs;
}

/** Whether the node took the transaction from this very call. */
export function isAcceptance({ method }: Call, { result, error }: Reply): boolean {
  if (error !== undefined) return method === SEND_SYNC && error.code === NO_RECEIPT_YET;
  return result !== undefined && result.toString('latin1', 0, 4) !== 'null';
}

/** The start of the params' text after the transaction, without white space. */
function afterTransaction(call: Call): string | null {
  const param = firstParam(call);
  if (call.params === undefined || param?.[0] !== QUOTE) return null;
  const end = param.byteOffset - call.params.byteOffset + param.length;
  return call.params.toString('latin1', end, end + 1024).replace(/\s/g, '');
}
