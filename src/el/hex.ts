import { randomBytes } from 'node:crypto';

/** A quantity as a safe integer; null for anything else. */
export function readQuantity(value: unknown): number | null {
  if (typeof value !== 'string' || !/^0x[0-9a-f]{1,64}$/i.test(value)) return null;
  const number = Number(value);
  return Number.isSafeInteger(number) ? number : null;
}

/** Exactly `size` bytes of hex, in lower case so that equal bytes are equal text; else null. */
export function readBytes(value: unknown, size: number): string | null {
  return typeof value === 'string' && value.length === 2 + size * 2 && /^0x[0-9a-f]*$/i.test(value)
    ? value.toLowerCase()
    : null;
}

export function toQuantity(number: number): string {
  return `0x${number.toString(16)}`;
}

/**
 * A filter's or a subscription's id. Never with a leading zero: some libraries read an id as a
 * number, and write it back without.
 */
export function randomId(): string {
  const bytes = randomBytes(16);
  bytes.writeUInt8(bytes.readUInt8(0) | 0x80, 0);
  return `0x${bytes.toString('hex')}`;
}

/** The height in the JSON text of `eth_blockNumber`'s result; null if it is none. */
export function readHeight(result: Buffer | undefined): number | null {
  const text = result?.toString('latin1', 0, 32) ?? '';
  return /^"0x[0-9a-f]{1,13}"$/i.test(text) ? Number(text.slice(1, -1)) : null;
}
