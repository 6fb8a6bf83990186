import type { RpcError } from '../../jsonrpc/request.js';

/** Not -32000: viem takes that for a lost filter, and starts a new one without the gap. */
export function pollAgain(problem: string): { readonly error: RpcError } {
  return { error: { code: -32603, message: `the filter is intact, poll again: ${problem}` } };
}
