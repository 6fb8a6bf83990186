// Parses JSON from outside within a bound, and looks into the values that come of it.

/** Blocks, logs and criteria are mostly hex: they have an item for every 25 bytes at the most. */
const MIN_BYTES_PER_ITEM = 12;
const FREE_ITEMS = 50_000;
const [COMMA, BRACKET, BRACE] = [0x2c, 0x5b, 0x7b];

/** Undefined when the text is not JSON, or so dense that it would take many times its size. */
export function parseJson(text: Buffer): unknown {
  let items = 0;
  for (let at = 0; text.length > FREE_ITEMS && at < text.length; at++) {
    const byte = text[at];
    if (byte !== COMMA && byte !== BRACKET && byte !== BRACE) continue;
    if (++items > FREE_ITEMS + at / MIN_BYTES_PER_ITEM) return undefined;
  }
  try {
    return JSON.parse(text.toString());
  } catch {
    return undefined;
  }
}

export type JsonObject = Readonly<Record<string, unknown>>;

export function isObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function isList(value: unknown): value is readonly unknown[] {
  return Array.isArray(value);
}

/** `JSON.stringify` recurses, so a node could overflow the stack with what `JSON.parse` takes. */
export function isShallow(value: unknown, depth = 16): boolean {
  if (typeof value !== 'object' || value === null) return true;
  return depth > 0 && Object.values(value).every((item) => isShallow(item, depth - 1));
}

/** The value under these nested keys; undefined where the way ends. */
export function field(value: unknown, ...keys: readonly string[]): unknown {
  let found = value;
  for (const key of keys) {
    if (typeof found !== 'object' || found === null) return undefined;
    found = (found as JsonObject)[key];
  }
  return found;
}

/** For a message. Strings stay unescaped, or a secret in one would no longer be recognised. */
export function describeValue(value: unknown): string {
  if (typeof value === 'string') return `"${value}"`;
  if (typeof value === 'number' || typeof value === 'boolean' || value === null) return `${value}`;
  if (value === undefined) return 'nothing';
  return Array.isArray(value) ? 'a list' : 'an object';
}
