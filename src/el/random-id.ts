import { randomBytes } from 'node:crypto';

/**
 * A filter's or a subscription's id. Never with a leading zero: some libraries read an id as a
 * number, and write it back without.
 */
export function randomId(): string {
  const bytes = randomBytes(16);
  bytes.writeUInt8(bytes.readUInt8(0) | 0x80, 0);
  return `0x${bytes.toString('hex')}`;
}
