import { createHash } from 'node:crypto';

export const ZERO_HASH = `0x${'0'.repeat(64)}`;

export const quantity = (value: number): string => `0x${value.toString(16)}`;

/** Each history of the simulation asks for the same few hundred labels. */
const hashes = new Map<string, string>();
const MAX_HASHES = 4096;

/** A 32-byte value that depends on the label alone. */
export function hashOf(label: string): string {
  const known = hashes.get(label);
  if (known) return known;
  if (hashes.size === MAX_HASHES) hashes.clear();
  const hash = `0x${createHash('sha256').update(label).digest('hex')}`;
  hashes.set(label, hash);
  return hash;
}

export const addressOf = (label: string): string => hashOf(label).slice(0, 42);

export const bytesOf = (hex: string): Buffer => Buffer.from(hex.slice(2), 'hex');
