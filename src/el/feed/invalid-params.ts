import type { RpcError } from '../../jsonrpc/request.js';

export function invalidParams(problem: string): { readonly error: RpcError } {
  return { error: { code: -32602, message: `invalid params: ${problem}` } };
}
