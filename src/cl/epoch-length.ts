import { field } from '../jsonrpc/json.js';
import type { OwnGet } from './own-get.js';
import { asUint } from './values.js';

const MAINNET_SLOTS = 32;
/** After so many answers in a row without it, the nodes lack the route, as behind some gateways. */
const MISSES_BEFORE_GUESS = 3;

/** Slots per epoch, asked of the nodes when first needed. */
export class EpochLength {
  private told: number | null = null;
  private misses = 0;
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
    this.misses = got.kind === 'missing' ? this.misses + 1 : 0;
    return this.misses >= MISSES_BEFORE_GUESS ? MAINNET_SLOTS : this.told;
  }
}
