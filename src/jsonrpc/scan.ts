// Finds where JSON values end, accepting exactly what JSON.parse accepts, without building them.
// Each function takes the offset of a first byte and returns the offset past the last, or a fault.

export const MALFORMED = -1;
export const TOO_DEEP = -2;

export const QUOTE = 0x22;
export const OPEN_ARRAY = 0x5b;
export const OPEN_OBJECT = 0x7b;
const CLOSE_ARRAY = 0x5d;
const CLOSE_OBJECT = 0x7d;
const BACKSLASH = 0x5c;
const COMMA = 0x2c;
const COLON = 0x3a;
const MINUS = 0x2d;
const PLUS = 0x2b;
const DOT = 0x2e;
const ZERO = 0x30;
const LOWER_CASE = 0x20;
const LETTER_E = 0x65;
const LETTER_U = 0x75;
const SHORT_ESCAPES = Buffer.from('"\\/bfnrt');
/** How many levels fit in a small integer, at a bit each. */
const LEVELS_PER_WORD = 30;

/** -1 past the end. Reading out of bounds would make V8 drop its fast code for good. */
export function byteAt(bytes: Buffer, at: number): number {
  return at < bytes.length ? (bytes[at] as number) : -1;
}

export function skipSpace(bytes: Buffer, at: number): number {
  for (; ; at++) {
    const byte = byteAt(bytes, at);
    if (byte > 0x20 || (byte !== 0x20 && byte !== 0x0a && byte !== 0x0d && byte !== 0x09))
      return at;
  }
}

/** One value, with at most `maxDepth` arrays and objects inside one another. */
export function skipValue(bytes: Buffer, at: number, maxDepth: number): number {
  let depth = 0;
  // The open containers, innermost in the lowest bit: 1 for an object.
  let open = 0;
  let outer: number[] | undefined;
  for (;;) {
    const first = byteAt(bytes, at);
    if (first === OPEN_ARRAY || first === OPEN_OBJECT) {
      if (depth >= maxDepth) return TOO_DEEP;
      const isObject = first === OPEN_OBJECT;
      at = skipSpace(bytes, at + 1);
      if (byteAt(bytes, at) !== (isObject ? CLOSE_OBJECT : CLOSE_ARRAY)) {
        if (depth > 0 && depth % LEVELS_PER_WORD === 0) {
          (outer ??= []).push(open);
          open = 0;
        }
        depth++;
        open = (open << 1) | (isObject ? 1 : 0);
        if (isObject && (at = skipColon(bytes, skipString(bytes, at))) < 0) return MALFORMED;
        continue;
      }
      at++;
    } else if ((at = skipScalar(bytes, at, first)) < 0) {
      return MALFORMED;
    }

    for (;;) {
      if (depth === 0) return at;
      const inObject = (open & 1) === 1;
      at = skipSpace(bytes, at);
      const next = byteAt(bytes, at++);
      if (next === COMMA) {
        at = skipSpace(bytes, at);
        if (inObject && (at = skipColon(bytes, skipString(bytes, at))) < 0) return MALFORMED;
        break;
      }
      if (next !== (inObject ? CLOSE_OBJECT : CLOSE_ARRAY)) return MALFORMED;
      depth--;
      open = outer && depth % LEVELS_PER_WORD === 0 ? (outer.pop() ?? 0) : open >> 1;
    }
  }
}

/** Walks the object at `at`. A key's offsets include its quotes. */
export function eachMember(
  bytes: Buffer,
  at: number,
  maxDepth: number,
  visitor: { member(keyStart: number, keyEnd: number, start: number, end: number): void },
): number {
  if (maxDepth < 1) return TOO_DEEP;
  at = skipSpace(bytes, at + 1);
  if (byteAt(bytes, at) === CLOSE_OBJECT) return at + 1;
  for (;;) {
    const keyEnd = skipString(bytes, at);
    const start = skipColon(bytes, keyEnd);
    const end = start < 0 ? start : skipValue(bytes, start, maxDepth - 1);
    if (end < 0) return end;
    visitor.member(at, keyEnd, start, end);
    at = skipSpace(bytes, end);
    const next = byteAt(bytes, at);
    if (next !== COMMA) return next === CLOSE_OBJECT ? at + 1 : MALFORMED;
    at = skipSpace(bytes, at + 1);
  }
}

/** Walks the array at `at`. `read` returns its item's end, or a fault, which stops the walk. */
export function eachItem(bytes: Buffer, at: number, read: (start: number) => number): number {
  at = skipSpace(bytes, at + 1);
  if (byteAt(bytes, at) === CLOSE_ARRAY) return at + 1;
  for (;;) {
    const end = read(at);
    if (end < 0) return end;
    at = skipSpace(bytes, end);
    const next = byteAt(bytes, at);
    if (next !== COMMA) return next === CLOSE_ARRAY ? at + 1 : MALFORMED;
    at = skipSpace(bytes, at + 1);
  }
}

/** From the end of a key, or the fault in it, to the start of its value. */
function skipColon(bytes: Buffer, at: number): number {
  if (at < 0) return at;
  at = skipSpace(bytes, at);
  return byteAt(bytes, at) === COLON ? skipSpace(bytes, at + 1) : MALFORMED;
}

function skipScalar(bytes: Buffer, at: number, first: number): number {
  if (first === QUOTE) return skipString(bytes, at);
  if (first === MINUS || isDigit(first)) return skipNumber(bytes, at);
  const word = first === 0x74 ? 'true' : first === 0x66 ? 'false' : 'null';
  return spells(bytes, at, word) ? at + word.length : MALFORMED;
}

/** Whether the bytes from `at` on begin with this ASCII text. */
export function spells(bytes: Buffer, at: number, text: string): boolean {
  for (let i = 0; i < text.length; i++) {
    if (byteAt(bytes, at + i) !== text.charCodeAt(i)) return false;
  }
  return true;
}

function skipString(bytes: Buffer, at: number): number {
  if (byteAt(bytes, at++) !== QUOTE) return MALFORMED;
  const length = bytes.length;
  while (at < length) {
    const byte = bytes[at++] as number;
    if (byte > QUOTE && byte !== BACKSLASH) continue;
    if (byte === QUOTE) return at;
    if (byte < 0x20 || (byte === BACKSLASH && (at = skipEscape(bytes, at)) < 0)) break;
  }
  return MALFORMED;
}

function skipEscape(bytes: Buffer, at: number): number {
  const letter = byteAt(bytes, at);
  if (letter !== LETTER_U) return letter > 0 && SHORT_ESCAPES.includes(letter) ? at + 1 : MALFORMED;
  for (let i = 1; i <= 4; i++) {
    const byte = byteAt(bytes, at + i);
    const lower = byte | LOWER_CASE;
    if (!isDigit(byte) && (lower < 0x61 || lower > 0x66)) return MALFORMED;
  }
  return at + 5;
}

function skipNumber(bytes: Buffer, at: number): number {
  if (byteAt(bytes, at) === MINUS) at++;
  at = byteAt(bytes, at) === ZERO ? at + 1 : skipDigits(bytes, at);
  if (at >= 0 && byteAt(bytes, at) === DOT) at = skipDigits(bytes, at + 1);
  if (at < 0 || (byteAt(bytes, at) | LOWER_CASE) !== LETTER_E) return at;
  const sign = byteAt(bytes, at + 1);
  return skipDigits(bytes, sign === PLUS || sign === MINUS ? at + 2 : at + 1);
}

function skipDigits(bytes: Buffer, start: number): number {
  let at = start;
  while (isDigit(byteAt(bytes, at))) at++;
  return at > start ? at : MALFORMED;
}

function isDigit(byte: number): boolean {
  return byte >= ZERO && byte <= ZERO + 9;
}

/** The value of a scanned JSON string, whose offsets include its quotes. */
export function decodeString(bytes: Buffer, start: number, end: number): string {
  const text = bytes.toString('utf8', start + 1, end - 1);
  return text.includes('\\') ? (JSON.parse(`"${text}"`) as string) : text;
}

export function withoutBom(bytes: Buffer): Buffer {
  const marked = bytes.length >= 3 && bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf;
  return marked ? bytes.subarray(3) : bytes;
}

/** The JSON text of each member, as slices of `json`. Null unless it is one well-formed object. */
export function objectMembers(json: Buffer): Map<string, Buffer> | null {
  const at = skipSpace(json, 0);
  if (byteAt(json, at) !== OPEN_OBJECT) return null;
  const members = new Map<string, Buffer>();
  const objectEnd = eachMember(json, at, Infinity, {
    member(keyStart, keyEnd, start, end) {
      members.set(decodeString(json, keyStart, keyEnd), json.subarray(start, end));
    },
  });
  return objectEnd >= 0 && skipSpace(json, objectEnd) === json.length ? members : null;
}
