// JSON-RPC as a scripted node reads and writes it. It shares no code with the proxy, and it keeps
// each id's text as it was sent.

export interface RpcCall {
  /** The id's JSON text as it was sent; undefined for a notification. */
  readonly id: string | undefined;
  readonly method: string;
  readonly params: readonly unknown[];
}

export interface RpcError {
  readonly code: number;
  readonly message: string;
  readonly data?: unknown;
}

/** `raw` is the whole reply, for one that no correct node would give. */
export type Outcome = { result: unknown } | { error: RpcError } | { raw: string };

export interface RpcMessage {
  readonly isBatch: boolean;
  /** What is not a call has the method ''. */
  readonly calls: readonly RpcCall[];
}

const STRING = String.raw`"[^"\\]*(?:\\.[^"\\]*)*"`;
const ID_OR_STRING = new RegExp(String.raw`("id"\s*:\s*)(${STRING}|[-+.\w]+)|${STRING}`, 'g');

export const failure = (code: number, message: string): Outcome => ({ error: { code, message } });

/** Null when the text is not JSON. */
export function readMessage(text: string): RpcMessage | null {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    return null;
  }
  // JSON.parse rounds large numbers, so the ids come from a copy in which they are quoted.
  const quoted = text.replace(ID_OR_STRING, (all, key?: string, id?: string) =>
    key ? key + JSON.stringify(id) : all,
  );
  const ids = [JSON.parse(quoted) as unknown].flat().map((item) => fields(item).id);
  const calls = [value].flat().map((item, index): RpcCall => {
    const { method, params } = fields(item);
    const id = ids[index];
    const rawId = typeof id === 'string' ? id : undefined;
    if (typeof method !== 'string') return { id: rawId ?? 'null', method: '', params: [] };
    return { id: rawId, method, params: Array.isArray(params) ? params : [] };
  });
  return { isBatch: Array.isArray(value), calls };
}

/** The reply to a message, given each call's outcome. Null when nothing is to be sent. */
export function writeReply(
  message: RpcMessage | null,
  outcomes: readonly Outcome[],
): string | null {
  if (!message) return reply('null', failure(-32700, 'parse error'));
  if (message.calls.length === 0) return reply('null', failure(-32600, 'empty batch'));
  const replies = outcomes.flatMap((outcome, index) => {
    const id = message.calls[index]?.id;
    return id === undefined ? [] : [reply(id, outcome)];
  });
  if (replies.length === 0) return null;
  return message.isBatch ? `[${replies.join(',')}]` : replies.join('');
}

function reply(id: string, outcome: Outcome): string {
  if ('raw' in outcome) return outcome.raw;
  return `{"jsonrpc":"2.0","id":${id},${JSON.stringify(outcome).slice(1)}`;
}

function fields(value: unknown): Record<string, unknown> {
  return typeof value === 'object' && value !== null ? (value as Record<string, unknown>) : {};
}
