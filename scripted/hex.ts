import { createHash } from 'node:crypto';

export const ZERO_HASH = `0x${'0'.repeat(64)}`;

export const quantity = (value: number): string => `0x${value.toString(16)}`;

/** A 32-byte value that depends on the label alone. */
export const hashOf = (label: string): string =>
  `0x${createHash('sha256').update(label).digest('hex')}`;

export const addressOf = (label: string): string => hashOf(label).slice(0, 42);

export const bytesOf = (hex: string): Buffer => Buffer.from(hex.slice(2), 'hex');
