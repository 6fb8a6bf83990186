import type { Call } from '../../jsonrpc/request.js';
import type { Node } from '../../pool/pool.js';
import type { LayerDeps } from '../../proxy/deps.js';
import type { HighWaterMark } from '../consistency.js';
import { HeightGate } from './height-gate.js';

/** The JSON text of what a repeated transaction should get; null if the node's error stands. */
export type SettleRepeat = (
  call: Call,
  repeat: { readonly hash: string; readonly certain: boolean },
  node: Node,
) => Promise<string | Buffer | null>;

/** What the jobs of the execution layer share. */
export interface JobParts {
  readonly config: LayerDeps['config'];
  readonly shown: HighWaterMark;
  readonly gate: HeightGate;
  /** A node's words, without secrets and short enough for a log line. */
  readonly quote: (message: string) => string;
  readonly settleRepeat: SettleRepeat;
}

export function jobParts(
  { config, redact }: LayerDeps,
  shown: HighWaterMark,
  settleRepeat: SettleRepeat,
): JobParts {
  const quote = (message: string): string => redact(message).replace(/\s+/g, ' ').slice(0, 160);
  return { config, shown, gate: new HeightGate(shown, config), quote, settleRepeat };
}
