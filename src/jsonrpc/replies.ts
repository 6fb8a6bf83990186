import type { Envelope, RpcError } from './envelope.js';

const CLOSE_OBJECT = Buffer.from('}');
const OPEN_ARRAY = Buffer.from('[');
const CLOSE_ARRAY = Buffer.from(']');
const COMMA = Buffer.from(',');

/** `id` is JSON text. */
export function errorReply(id: string, { code, message }: RpcError): Buffer {
  return Buffer.from(`{"jsonrpc":"2.0","id":${id},"error":${JSON.stringify({ code, message })}}`);
}

/** `id` and `result` are JSON text. */
export function resultReply(id: string, result: string | Buffer): Buffer {
  const head = `{"jsonrpc":"2.0","id":${id},"result":`;
  return typeof result === 'string'
    ? Buffer.from(`${head}${result}}`)
    : Buffer.concat([Buffer.from(head), result, CLOSE_OBJECT]);
}

export function joinBatch(items: readonly Buffer[]): Buffer {
  const pieces: Buffer[] = [OPEN_ARRAY];
  for (const item of items) {
    if (pieces.length > 1) pieces.push(COMMA);
    pieces.push(item);
  }
  pieces.push(CLOSE_ARRAY);
  return Buffer.concat(pieces);
}

/**
 * Fails a whole message: one error for each id in it, or one under `null` when it has none. An
 * invalid item of a batch keeps its own error.
 */
export function errorReplies(envelope: Envelope, error: RpcError): Buffer {
  if (envelope.kind !== 'batch') return errorReply(envelope.id ?? 'null', error);
  const replies = envelope.items.flatMap((item) =>
    item.id === undefined ? [] : [errorReply(item.id, item.kind === 'call' ? error : item.error)],
  );
  return replies.length > 0 ? joinBatch(replies) : errorReply('null', error);
}
