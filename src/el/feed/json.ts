export type JsonObject = Readonly<Record<string, unknown>>;

/** Undefined when the text is not JSON. */
export function parseJson(text: Buffer): unknown {
  try {
    return JSON.parse(text.toString());
  } catch {
    return undefined;
  }
}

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
