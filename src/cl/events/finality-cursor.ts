import type { Chain } from './chain-reader.js';
import type { Gap } from './gap.js';
import { rebuildFinalized } from './rebuild.js';

/** Where a stream's `finalized_checkpoint` events stand. Nodes differ in bytes, so epochs count. */
export class FinalityCursor {
  private sentEpoch = -1;

  constructor(
    private readonly chain: Chain,
    /** Finalized before the stream began. */
    private readonly startEpoch: number,
    private readonly send: (event: Buffer, isRebuilt: boolean) => void,
  ) {}

  async accept(epoch: number, bytes: Buffer, generation: number): Promise<void> {
    if (epoch <= this.sentEpoch || (generation > 0 && epoch <= this.startEpoch)) return;
    // A false leap would hide every real checkpoint below it. A real one, if dropped, is rebuilt.
    if (epoch > this.latestEpoch + 1) {
      const got = await this.chain.finalized();
      if (got.kind === 'found' && got.value.epoch < epoch) return;
    }
    this.sentEpoch = epoch;
    this.send(bytes, false);
  }

  /** Sends the latest checkpoint, if it is news. */
  async catchUp(): Promise<Gap | null> {
    const got = await this.chain.finalized();
    // No sign of a gap, and the next head brings another look.
    if (got.kind !== 'found') return null;
    if (got.value.epoch <= this.latestEpoch) return null;
    const block = await this.chain.header(got.value.root);
    if (block.kind !== 'found') return block;
    this.sentEpoch = got.value.epoch;
    this.send(rebuildFinalized(got.value, block.value), true);
    return null;
  }

  private get latestEpoch(): number {
    return Math.max(this.sentEpoch, this.startEpoch);
  }
}
