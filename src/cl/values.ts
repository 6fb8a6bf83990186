/** A slot, an epoch or an index: a decimal string by the standard, a number on some nodes. */
export function asUint(value: unknown): number | null {
  const number = typeof value === 'string' && /^\d+$/.test(value) ? Number(value) : value;
  return typeof number === 'number' && Number.isSafeInteger(number) && number >= 0 ? number : null;
}

/** A root in lower case. It goes into request paths, so nothing but hex passes. */
export function asRoot(value: unknown): string | null {
  return typeof value === 'string' && /^0x[0-9a-f]{1,64}$/i.test(value)
    ? value.toLowerCase()
    : null;
}
