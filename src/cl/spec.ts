// What differs between chains: the slots in an epoch, the length of a slot, and when slot 0 began.
// It is asked of the nodes when it is first needed, and kept until the layer moves to another chain.

import { field } from '../jsonrpc/json.js';
import type { ClClient } from './client.js';
import { GENESIS, readGenesis, readSlotMs } from './probe.js';
import { asUint } from './values.js';

const MAINNET_SLOTS = 32;
const MAINNET_SLOT_MS = 12_000;
/** After so many answers in a row without it, the nodes lack the route, as behind some gateways. */
const MISSES_BEFORE_GUESS = 3;

interface Spec {
  readonly slots: number;
  readonly slotMs: number | null;
  readonly electraEpoch: number | null;
}

export class ChainSpec {
  private known: Spec | null = null;
  private genesisAt: number | null = null;
  private misses = 0;
  private request: Promise<number | null> | null = null;

  constructor(
    private readonly client: Pick<ClClient, 'get'>,
    private readonly signal: AbortSignal,
  ) {}

  /** The slots in an epoch. Mainnet's value until a node has answered. */
  get slots(): number {
    return this.known?.slots ?? MAINNET_SLOTS;
  }

  /** Mainnet's value until a node has answered. */
  get slotMs(): number {
    return this.known?.slotMs ?? MAINNET_SLOT_MS;
  }

  /** The same share of this chain's slot as `mainnetMs` is of 12 s. */
  scaled(mainnetMs: number): number {
    return (mainnetMs * this.slotMs) / MAINNET_SLOT_MS;
  }

  /** Milliseconds since 1970; null until `loadClock` has had its answers. */
  startOf(slot: number): number | null {
    return this.known && this.genesisAt !== null ? this.genesisAt + slot * this.slotMs : null;
  }

  isElectra(slot: number): boolean {
    return slot >= (this.known?.electraEpoch ?? Infinity) * this.slots;
  }

  /**
   * Gives the slots in an epoch, or null when no node answers just now. A guess would give a rebuilt
   * head wrong dependent roots.
   */
  load(): Promise<number | null> {
    if (this.known !== null) return Promise.resolve(this.known.slots);
    return (this.request ??= this.ask());
  }

  /** Asks for all that `startOf` still lacks. */
  async loadClock(): Promise<void> {
    void this.load();
    if (this.genesisAt !== null) return;
    const { signal } = this;
    const genesis = await this.client.get(GENESIS, { origin: 'feed', read: readGenesis, signal });
    if (genesis.ok) this.genesisAt = genesis.value.time;
  }

  forget(): void {
    this.known = this.genesisAt = null;
  }

  private async ask(): Promise<number | null> {
    const result = await this.client.get('/eth/v1/config/spec', {
      origin: 'feed',
      read: readSpec,
      signal: this.signal,
    });
    this.request = null;
    if (result.ok) this.known = result.value;
    this.misses = !result.ok && result.error.permanent ? this.misses + 1 : 0;
    return this.misses >= MISSES_BEFORE_GUESS ? MAINNET_SLOTS : (this.known?.slots ?? null);
  }
}

function readSpec(json: unknown): Spec | null {
  const slots = asUint(field(json, 'data', 'SLOTS_PER_EPOCH'));
  const electraEpoch = asUint(field(json, 'data', 'ELECTRA_FORK_EPOCH'));
  return slots ? { slots, slotMs: readSlotMs(json), electraEpoch } : null;
}
