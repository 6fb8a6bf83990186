import type { JsonObject } from '../../jsonrpc/json.js';

/** What a block has and geth's notification lacks. Forks add header fields, so none are picked. */
const BODY_KEYS = ['transactions', 'uncles', 'withdrawals', 'size', 'totalDifficulty'];

/**
 * Makes announced and fetched headers look alike. Some nodes announce more than geth does: if a
 * notification comes before the first header goes out, its fields are kept. Then the shape stays.
 */
export class HeaderShape {
  private dropped: readonly string[] | null = null;
  private fetchedKeys: readonly string[] = [];

  noteAnnounced(fields: JsonObject): void {
    this.dropped ??= BODY_KEYS.filter((key) => !(key in fields));
  }

  noteFetched(fields: JsonObject): void {
    this.fetchedKeys = Object.keys(fields);
  }

  fromFetched(fields: JsonObject): Buffer {
    this.noteFetched(fields);
    return write(fields, new Set(this.keys()));
  }

  /** Null when the notification's fields are not those of a fetched block: fetch it then. */
  fromAnnounced(fields: JsonObject): Buffer | null {
    const keys = new Set(this.keys());
    // geth announces the fields of forks to come as null, and leaves them out of a block.
    const isSpare = (key: string): boolean => fields[key] === null || BODY_KEYS.includes(key);
    const fits =
      [...keys].every((key) => key in fields) &&
      Object.keys(fields).every((key) => keys.has(key) || isSpare(key));
    return fits ? write(fields, keys) : null;
  }

  private keys(): string[] {
    const dropped = (this.dropped ??= BODY_KEYS);
    return this.fetchedKeys.filter((key) => !dropped.includes(key));
  }
}

function write(fields: JsonObject, keys: ReadonlySet<string>): Buffer {
  const kept = Object.entries(fields).filter(([key]) => keys.has(key));
  return Buffer.from(JSON.stringify(Object.fromEntries(kept)));
}
