// Reads the config file and the files that it names, each within a bound on its size.
import { closeSync, openSync, readSync } from 'node:fs';

const MIB = 1024 * 1024;

export type FileText =
  | { readonly ok: true; readonly text: string }
  /** `code` is the system's, or `EFBIG` for a file over the bound. */
  | { readonly ok: false; readonly code: string; readonly why: string };

const CAUSES: Readonly<Record<string, string>> = {
  ENOENT: 'no such file',
  ENOTDIR: 'no such file',
  EISDIR: 'it is a directory',
  EACCES: 'permission denied; let the user that runs vixy read the file',
  EPERM: 'permission denied; let the user that runs vixy read the file',
};

export function readText(file: string, maxMib = 1): FileText {
  try {
    const bytes = readAtMost(file, maxMib * MIB + 1);
    if (bytes.length <= maxMib * MIB) return { ok: true, text: decodeText(bytes) };
    return { ok: false, code: 'EFBIG', why: `it is larger than ${maxMib} MiB` };
  } catch (error) {
    const { code = 'unknown cause' } = error as NodeJS.ErrnoException;
    return { ok: false, code, why: CAUSES[code] ?? code };
  }
}

/** The path may be a pipe or a device, whose size is known only by reading it. */
function readAtMost(file: string, maxBytes: number): Buffer {
  const descriptor = openSync(file, 'r');
  try {
    const buffer = Buffer.allocUnsafe(maxBytes);
    let size = 0;
    for (;;) {
      const count = readSync(descriptor, buffer, size, maxBytes - size, null);
      size += count;
      if (count === 0 || size === maxBytes) return buffer.subarray(0, size);
    }
  } finally {
    closeSync(descriptor);
  }
}

/** A file's text, from UTF-8 or from UTF-16 (which Windows PowerShell writes), BOM or not. */
function decodeText(bytes: Uint8Array): string {
  const [first, second] = bytes;
  // A config starts with an ASCII character, so without a BOM its zero byte tells the order.
  const isLittleEndian = (first === 0xff && second === 0xfe) || (first !== 0 && second === 0);
  const isBigEndian = (first === 0xfe && second === 0xff) || (first === 0 && second !== 0);
  const encoding = isLittleEndian ? 'utf-16le' : isBigEndian ? 'utf-16be' : 'utf-8';
  return new TextDecoder(encoding).decode(bytes);
}
