// The kinds of state that a validator client gives its beacon node: how an item of each is keyed,
// when it expires, and how a request's body is split into items.

import { createHash } from 'node:crypto';
import { field, parseJson } from '../../jsonrpc/json.js';
import { byteAt, OPEN_ARRAY, skipSpace, skipValue } from '../../jsonrpc/scan.js';
import type { StateName } from '../routes.js';
import { asUint } from '../values.js';
import { REGISTRATION } from './registrations.js';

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
  /** A proposal without this state pays the wrong address, so traffic waits for it. */
  readonly isFeeRecipient: boolean;
  /** The node passes it on to the relays, so a standby gets it only with `copy_registrations`. */
  readonly reachesRelays: boolean;
  /** Its items may hold a credential, so they never leave this process's memory. */
  readonly isPrivate?: boolean;
  readonly epochs: number;
  readonly maxBytes: number;
  /** A later entry with the same key replaces the earlier one. Null if the item has no key. */
  key(item: unknown): string | null;
  expiry?(item: unknown): Expiry;
  readonly ssz?: SszLayout;
}

const MIB = 1024 * 1024;
const PLAIN = { isFeeRecipient: false, reachesRelays: false, epochs: 2 };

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
    reachesRelays: true,
    // A registration has no end of its own. Validator clients renew theirs well within a day.
    epochs: 256,
    maxBytes: 80 * MIB,
    key: (item) => keyOf(field(item, 'message'), 'pubkey'),
    ssz: REGISTRATION,
  },
  builder_preferences: {
    ...PLAIN,
    // A builder's URL may have a key in it, and `auth` opens the builder's API.
    isPrivate: true,
    maxBytes: 4 * MIB,
    key(item) {
      const key = keyOf(item, 'proposer_pubkey', 'url');
      return key && `${key}:${asUint(field(item, 'auth', 'message', 'slot')) ?? ''}`;
    },
    expiry: (item) => afterSlot(field(item, 'auth', 'message', 'slot')),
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

const COMMA = 0x2c;
const CLOSE_ARRAY = 0x5d;
/** The largest real item, a sync subscription with every seat, has under 4 KiB. */
const MAX_ITEM_BYTES = 16 * 1024;
const MAX_WHOLE_BYTES = 1024 * 1024;

/** What one validator asked for. */
export interface StateItem {
  readonly key: string;
  /** `whole` is a body that could not be split, and is replayed as it is. */
  readonly form: 'json' | 'ssz' | 'whole';
  /** Its bytes as Latin-1: a slice of the body would keep all of the body alive. */
  readonly bytes: string;
  readonly expiry: Expiry;
}

/**
 * A request's entries in order, made one at a time: there may be a hundred thousand. Null stands
 * for a rest that is too large or malformed, and is the last.
 */
export function splitItems(
  kind: StateKind,
  body: Buffer,
  isSsz: boolean,
): Iterable<StateItem | null> {
  if (isSsz && kind.ssz && body.length % kind.ssz.size === 0) return sszItems(kind.ssz, body);
  if (!isSsz && byteAt(body, skipSpace(body, 0)) === OPEN_ARRAY) return jsonItems(kind, body);
  if (body.length > MAX_WHOLE_BYTES) return [null];
  return [{ key: digest(body), form: 'whole', bytes: body.toString('latin1'), expiry: null }];
}

function* jsonItems(kind: StateKind, body: Buffer): Generator<StateItem | null, void, void> {
  let at = skipSpace(body, skipSpace(body, 0) + 1);
  while (byteAt(body, at) !== CLOSE_ARRAY) {
    const length = skipValue(body.subarray(at, at + MAX_ITEM_BYTES), 0, Infinity);
    if (length < 0) return yield null;
    const item = body.subarray(at, at + length);
    at = skipSpace(body, at + length);
    if (byteAt(body, at) === COMMA) at = skipSpace(body, at + 1);
    else if (byteAt(body, at) !== CLOSE_ARRAY) return yield null;

    const json = parseJson(item);
    const key = kind.key(json) ?? digest(item);
    yield {
      key,
      form: 'json',
      bytes: item.toString('latin1'),
      expiry: kind.expiry?.(json) ?? null,
    };
  }
}

function* sszItems({ size, keyAt, keySize }: SszLayout, body: Buffer): Generator<StateItem> {
  for (let at = 0; at < body.length; at += size) {
    const key = `0x${body.toString('hex', at + keyAt, at + keyAt + keySize)}`;
    yield { key, form: 'ssz', bytes: body.toString('latin1', at, at + size), expiry: null };
  }
}

function digest(bytes: Buffer): string {
  return createHash('sha256').update(bytes).digest('base64');
}
