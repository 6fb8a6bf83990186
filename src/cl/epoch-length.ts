import { field } from '../jsonrpc/json-value.js';
import { asUint } from './beacon-values.js';
import type { OwnGet } from './own-get.js';

const MAINNET_SLOTS = 32;

/** Slots per epoch, asked of the nodes when first needed. */
export class EpochLength {
  private told: number | null = null;
  private asking: Promise<number | null> | null = null;

  constructor(private readonly get: OwnGet) {}

  /** Mainnet's until a node has told. */
  get slots(): number {
    return this.told ?? MAINNET_SLOTS;
  }

  /** Null when no node tells just now: a guess would give a rebuilt head wrong dependent roots. */
  load(): Promise<number | null> {
    if (this.told !== null) return Promise.resolve(this.told);
    return (this.asking ??= this.ask());
  }

  forget(): void {
    this.told = null;
  }

  private async ask(): Promise<number | null> {
    const got = await this.get(
      '/eth/v1/config/spec',
      (json) => asUint(field(json, 'data', 'SLOTS_PER_EPOCH')) || null,
    );
    this.asking = null;
    if (got.kind === 'found') this.told = got.value;
    return this.told;
  }
}
