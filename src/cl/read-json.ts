/** Undefined when the text is not JSON. */
export function readJson(text: Buffer | string): unknown {
  try {
    return JSON.parse(text.toString());
  } catch {
    return undefined;
  }
}

/** The value under these nested keys; undefined where the way ends. */
export function field(value: unknown, ...keys: readonly string[]): unknown {
  let found = value;
  for (const key of keys) {
    if (typeof found !== 'object' || found === null) return undefined;
    found = (found as Record<string, unknown>)[key];
  }
  return found;
}

/** A slot, an epoch or an index: a decimal string by the standard, a number on some nodes. */
export function asUint(value: unknown): number | null {
  if (typeof value === 'string') return /^\d{1,15}$/.test(value) ? Number(value) : null;
  return typeof value === 'number' && Number.isSafeInteger(value) && value >= 0 ? value : null;
}

/** A root in lower case. It goes into request paths, so nothing but hex passes. */
export function asRoot(value: unknown): string | null {
  return typeof value === 'string' && /^0x[0-9a-f]{1,64}$/i.test(value)
    ? value.toLowerCase()
    : null;
}
