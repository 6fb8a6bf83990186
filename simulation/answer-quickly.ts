import type { Block } from '../test/kit/chain.js';
import type { ElLogic } from '../test/kit/el-logic.js';
import type { RpcCall } from '../test/kit/jsonrpc.js';

interface Sent extends Omit<RpcCall, 'id'> {
  readonly id: number | string;
}

const blockTexts = new WeakMap<Block, string>();

/**
 * `logic.answer` for well-formed calls with small ids. The scripted node's own reader, and writing
 * each block anew, would take longer than the code under test.
 */
export function answerQuickly(logic: ElLogic, text: string): string {
  const message = JSON.parse(text) as Sent | Sent[];
  if (!Array.isArray(message)) return reply(logic, message);
  return `[${message.map((call) => reply(logic, call)).join()}]`;
}

function reply(logic: ElLogic, { id, method, params }: Sent): string {
  const block = blockAskedFor(logic, method, String(params[0]));
  const outcome =
    (block && blockTexts.get(block)) ??
    JSON.stringify(logic.call({ id: undefined, method, params })).slice(1);
  if (block) blockTexts.set(block, outcome);
  return `{"jsonrpc":"2.0","id":${JSON.stringify(id)},${outcome}`;
}

function blockAskedFor({ view }: ElLogic, method: string, which: string): Block | undefined {
  if (method === 'eth_getBlockByHash') return view.byHash(which);
  if (method !== 'eth_getBlockByNumber') return undefined;
  return which === 'latest' ? view.head : view.find('number', Number(which));
}
