import { parseJson } from '../../jsonrpc/json.js';
import { patientTimeout, type Timer } from '../../lib/clock.js';
import type { Node } from '../../pool/pool.js';
import { readBlock, type Block } from './block.js';
import type { FeedParts } from './feed-parts.js';

export interface HeadListener {
  /** Blocks may have passed while there was no subscription. */
  onOpen(): void;
  onAnnounced(block: Block): void;
}

interface Opened {
  readonly node: Node;
  readonly at: number;
  /** Blocks above this one must be announced. Null until a head is known from after the opening. */
  accounted: number | null;
}

const MUTE_MS = 1500;
const MAX_HEADER_BYTES = 4 * 1024 * 1024;

/** The feed's one `newHeads` subscription, and the watch on whether it still speaks. */
export class HeadSocket {
  private readonly unsubscribe: () => void;
  private opened: Opened | null = null;
  private muteTimer: Timer | null = null;
  /** Found mute, and not heard since: a new socket to it may be no better. */
  private muted: Node | null = null;

  constructor(
    private readonly parts: FeedParts,
    listener: HeadListener,
  ) {
    this.unsubscribe = parts.nodeSubscriptions.open('eth_subscribe', '["newHeads"]', {
      onOpen: (node) => {
        this.forget();
        this.opened = { node, at: parts.clock.now(), accounted: null };
        listener.onOpen();
      },
      onResult: (result, node) => {
        const fields = result.length > MAX_HEADER_BYTES ? undefined : parseJson(result);
        const block = readBlock(fields, node);
        if (typeof block === 'string') {
          parts.log.debug({ layer: 'el', node: node.name }, `ignored a notification: ${block}`);
          return;
        }
        this.stopTimer();
        this.muted = null;
        if (this.opened?.node === node) this.opened.accounted = block.number;
        listener.onAnnounced(block);
      },
      onRefused: () => this.forget(),
    });
  }

  /** Whether the node can be expected to announce its next head. */
  hears(node: Node): boolean {
    return this.opened?.node === node && this.muted !== node;
  }

  /** The node reported this head by other means. */
  noteHead(node: Node, number: number, askedAt: number): void {
    const { opened } = this;
    if (opened?.node !== node || askedAt < opened.at) return;
    opened.accounted ??= number;
    if (number <= opened.accounted) return;
    this.muteTimer ??= patientTimeout(this.parts.clock, MUTE_MS, () => {
      this.forget();
      this.muted = node;
      this.parts.nodeSubscriptions.reportMute(node);
    });
  }

  /** The socket to any other node is closed, or about to be. */
  noteActive(node: Node | null): void {
    if (node !== null && this.opened?.node !== node) this.forget();
    else if (node === null) this.stopTimer();
  }

  close(): void {
    this.forget();
    this.unsubscribe();
  }

  private forget(): void {
    this.opened = null;
    this.stopTimer();
  }

  private stopTimer(): void {
    this.muteTimer?.cancel();
    this.muteTimer = null;
  }
}
