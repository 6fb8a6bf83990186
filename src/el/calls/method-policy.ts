import type { ElConfig } from '../../config/config.js';
import { compilePatterns } from '../../config/patterns.js';
import type { RpcError } from '../../jsonrpc/envelope.js';

export type MethodPolicy = (method: string) => RpcError | null;

/**
 * Why a method is refused, or null. Refusals ignore letter case, in case a node does; the allow
 * list does not.
 */
export function methodPolicy({ allowMethods, denyMethods }: ElConfig): MethodPolicy {
  const allowed = allowMethods && compilePatterns(allowMethods);
  const denied =
    denyMethods.length > 0 && compilePatterns(denyMethods.map((one) => one.toLowerCase()));
  const refuse = (method: string, why: string): RpcError => ({
    code: -32601,
    message: `the method ${method.slice(0, 80)} is not allowed: ${why}`,
  });
  return (method) => {
    if (/^engine_/i.test(method)) return refuse(method, 'the Engine API is never proxied');
    if (denied && denied(method.toLowerCase())) return refuse(method, 'see el.deny_methods');
    if (allowed && !allowed(method)) return refuse(method, 'see el.allow_methods');
    return null;
  };
}
