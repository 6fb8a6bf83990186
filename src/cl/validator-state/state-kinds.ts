import { field } from '../../jsonrpc/json.js';
import type { StateName } from '../routes.js';
import { asUint } from '../values.js';

/** When an entry stops being valid. */
export type Expiry =
  | { readonly kind: 'after_slot'; readonly slot: number }
  | { readonly kind: 'at_epoch'; readonly epoch: number }
  /** After the epoch of its arrival and `StateKind.epochs` more. */
  | null;

/** Where SSZ items have one size: that size, and where the key lies. */
export interface SszLayout {
  readonly size: number;
  readonly keyAt: number;
  readonly keySize: number;
}

export interface StateKind {
  /** A proposal without it pays the wrong address, so traffic waits for it. */
  readonly isFeeRecipient: boolean;
  /** The node passes it on to the relays, so a standby gets none. */
  readonly isForActiveOnly: boolean;
  readonly epochs: number;
  readonly maxBytes: number;
  /** A later entry with the same key replaces the earlier one. Null: the item shows none. */
  key(item: unknown): string | null;
  expiry?(item: unknown): Expiry;
  readonly ssz?: SszLayout;
}

const MIB = 1024 * 1024;
const PLAIN = { isFeeRecipient: false, isForActiveOnly: false, epochs: 2 };

export const STATE_KINDS: Readonly<Record<StateName, StateKind>> = {
  prepare_beacon_proposer: {
    ...PLAIN,
    isFeeRecipient: true,
    maxBytes: 32 * MIB,
    key: (item) => keyOf(item, 'validator_index'),
  },
  proposer_preferences: {
    ...PLAIN,
    isFeeRecipient: true,
    maxBytes: 4 * MIB,
    key: (item) =>
      keyOf(field(item, 'message'), 'validator_index', 'proposal_slot', 'dependent_root'),
    expiry: (item) => afterSlot(field(item, 'message', 'proposal_slot')),
  },
  beacon_committee_subscriptions: {
    ...PLAIN,
    maxBytes: 32 * MIB,
    key: (item) => keyOf(item, 'validator_index', 'slot', 'committee_index'),
    expiry: (item) => afterSlot(field(item, 'slot')),
  },
  sync_committee_subscriptions: {
    ...PLAIN,
    maxBytes: 4 * MIB,
    key: (item) => keyOf(item, 'validator_index', 'until_epoch'),
    expiry(item) {
      const epoch = asUint(field(item, 'until_epoch'));
      return epoch === null ? null : { kind: 'at_epoch', epoch };
    },
  },
  register_validator: {
    ...PLAIN,
    isForActiveOnly: true,
    // A registration has no end of its own. Validator clients renew theirs well within a day.
    epochs: 256,
    maxBytes: 80 * MIB,
    key: (item) => keyOf(field(item, 'message'), 'pubkey'),
    // Fee recipient (20), gas limit (8), timestamp (8), public key (48), signature (96).
    ssz: { size: 180, keyAt: 36, keySize: 48 },
  },
};

/** The first field must be there; the others narrow the key where they are. */
function keyOf(item: unknown, ...names: readonly string[]): string | null {
  const parts = names.map((name) => {
    const value = field(item, name);
    return typeof value === 'string' || typeof value === 'number' ? String(value) : '';
  });
  return parts[0] ? parts.join(':').toLowerCase() : null;
}

function afterSlot(value: unknown): Expiry {
  const slot = asUint(value);
  return slot === null ? null : { kind: 'after_slot', slot };
}
