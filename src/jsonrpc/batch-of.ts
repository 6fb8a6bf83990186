import type { Batch, Call, Envelope } from './envelope.js';
import { joinBatch } from './replies.js';

export function batchOf(calls: readonly Call[]): Batch {
  const methods = [...new Set(calls.map(({ method }) => method))];
  return {
    kind: 'batch',
    methods,
    size: calls.length,
    items: calls,
    bytes: joinBatch(calls.map(({ bytes }) => bytes)),
  };
}

/** A message's valid calls. */
export function callsOf(envelope: Envelope): readonly Call[] {
  const items = envelope.kind === 'batch' ? envelope.items : [envelope];
  return items.filter((item) => item.kind === 'call');
}
