import { createHash, timingSafeEqual } from 'node:crypto';

/** Compares in constant time. Hashing first keeps the lengths from showing, too. */
export function sameSecret(a: string, b: string): boolean {
  const digest = (text: string): Buffer => createHash('sha256').update(text).digest();
  return timingSafeEqual(digest(a), digest(b));
}
