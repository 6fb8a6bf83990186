// The number of slots in an epoch, which differs between chains. It is asked of the nodes when it
// is first needed, and kept until the layer moves to another chain.

import { field } from '../jsonrpc/json.js';
import type { ClClient } from './client.js';
import { asUint } from './values.js';

const MAINNET_SLOTS = 32;
/** After so many answers in a row without it, the nodes lack the route, as behind some gateways. */
const MISSES_BEFORE_GUESS = 3;

export class EpochLength {
  private known: number | null = null;
  private misses = 0;
  private request: Promise<number | null> | null = null;

  constructor(
    private readonly client: Pick<ClClient, 'get'>,
    private readonly signal: AbortSignal,
  ) {}

  /** Mainnet's value until a node has answered. */
  get slots(): number {
    return this.known ?? MAINNET_SLOTS;
  }

  /** Null when no node answers just now. A guess would give a rebuilt head wrong dependent roots. */
  load(): Promise<number | null> {
    if (this.known !== null) return Promise.resolve(this.known);
    return (this.request ??= this.ask());
  }

  forget(): void {
    this.known = null;
  }

  private async ask(): Promise<number | null> {
    const result = await this.client.get('/eth/v1/config/spec', {
      origin: 'feed',
      read: (json) => asUint(field(json, 'data', 'SLOTS_PER_EPOCH')) || null,
      signal: this.signal,
    });
    this.request = null;
    if (result.ok) this.known = result.value;
    this.misses = !result.ok && result.error.permanent ? this.misses + 1 : 0;
    return this.misses >= MISSES_BEFORE_GUESS ? MAINNET_SLOTS : this.known;
  }
}
