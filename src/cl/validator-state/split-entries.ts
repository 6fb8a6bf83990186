import { createHash } from 'node:crypto';
import { arrayItems } from '../../jsonrpc/array-items.js';
import { readJson } from '../read-json.js';
import type { Expiry, StateKind } from './state-kinds.js';

/** What one validator asked for. */
export interface Entry {
  readonly key: string;
  /** `whole` is a body that could not be split, and is replayed as it is. */
  readonly form: 'json' | 'ssz' | 'whole';
  /** Its bytes as Latin-1: a slice of the body would keep all of the body alive. */
  readonly bytes: string;
  readonly expiry: Expiry;
}

/** A request's entries in order, made one at a time: there may be a hundred thousand. */
export function* splitEntries(kind: StateKind, body: Buffer, isSsz: boolean): Generator<Entry> {
  const items = isSsz ? null : arrayItems(body);
  if (items) {
    for (const item of items) {
      const json = readJson(item);
      const key = kind.key(json) ?? digest(item);
      const bytes = item.toString('latin1');
      yield { key, form: 'json', bytes, expiry: kind.expiry?.(json) ?? null };
    }
  } else if (isSsz && kind.ssz && body.length % kind.ssz.size === 0) {
    const { size, keyAt, keySize } = kind.ssz;
    for (let at = 0; at < body.length; at += size) {
      const key = `0x${body.toString('hex', at + keyAt, at + keyAt + keySize)}`;
      yield { key, form: 'ssz', bytes: body.toString('latin1', at, at + size), expiry: null };
    }
  } else {
    yield { key: digest(body), form: 'whole', bytes: body.toString('latin1'), expiry: null };
  }
}

function digest(bytes: Buffer): string {
  return createHash('sha256').update(bytes).digest('base64');
}
