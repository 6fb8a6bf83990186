// The state file's format. It is text: a header with the version, the entries as they were when the
// file was made, a line that marks their end, and then every later change. Each line after the header
// is a checksum and a JSON list of changes.
//
// A file gets its name only when its first part is on the disk, and then only grows. So the one thing
// that a crash can leave is a last line without its end, and nobody was told that this was saved.

import { open, rename, rm, type FileHandle } from 'node:fs/promises';
import { dirname } from 'node:path';
import { crc32 } from 'node:zlib';
import { fromRow, idOf, toRow, type Change } from './tables.js';

const VERSION = 1;
const HEADER = /^vixy state, format (\d+)\n/;
/** A long list of changes is written in lines of about this length, so other work can come between. */
const LINE_LENGTH = 256 * 1024;
const NEWLINE = 0x0a;

/** Its message completes "the file is set aside, because". */
export class UnusableError extends Error {}

export interface Extent {
  /** Of the whole lines. */
  readonly length: number;
  /** Up to the first later change. */
  readonly baseLength: number;
}

const checksum = (bytes: Buffer): string => crc32(bytes).toString(16).padStart(8, '0');

/** Gives the header's length. Throws an UnusableError. */
export function readHeader(bytes: Buffer): number {
  const [header, version] = HEADER.exec(bytes.toString('latin1', 0, 64)) ?? [];
  if (header === undefined) throw new UnusableError('it is damaged, or is not a state file');
  if (Number(version) === VERSION) return header.length;
  throw new UnusableError(`it has format ${version}, and this version reads format ${VERSION}`);
}

/** Throws an UnusableError. */
export function readJournal(bytes: Buffer): Extent & { readonly entries: Change[] } {
  const entries = new Map<string, Change>();
  let length = readHeader(bytes);
  let baseLength: number | null = null;
  for (let line = 2, end; (end = bytes.indexOf(NEWLINE, length)) >= 0; line++) {
    const changes = readLine(bytes.subarray(length, end));
    if (changes === null) throw new UnusableError(`it is damaged in line ${line}`);
    length = end + 1;
    if (changes.length === 0) baseLength ??= length;
    for (const change of changes) {
      if (change.value === undefined) entries.delete(idOf(change));
      else entries.set(idOf(change), change);
    }
  }
  if (baseLength === null) throw new UnusableError('it is damaged: its end is missing');
  return { entries: [...entries.values()], length, baseLength };
}

function readLine(line: Buffer): Change[] | null {
  const json = line.subarray(9);
  if (line.toString('latin1', 0, 9) !== `${checksum(json)} `) return null;
  try {
    return (JSON.parse(json.toString()) as unknown[]).map(fromRow);
  } catch {
    return null;
  }
}

/** A file that is open for writing. Its caller lets one `append` end before it begins the next. */
export class Journal {
  length = 0;
  baseLength = 0;
  /** There may be a part of a line after `length`. */
  private isTorn = false;

  private constructor(private readonly handle: FileHandle) {}

  /** Goes on with a file that has been read. */
  static async resume(path: string, { length, baseLength }: Extent): Promise<Journal> {
    const journal = new Journal(await open(path, 'r+'));
    // A file that another user owns keeps its mode.
    await journal.handle.chmod(0o600).catch(() => {});
    return Object.assign(journal, { length, baseLength, isTorn: true });
  }

  /** Begins a file beside the one at `path`, which it replaces at `commit`. */
  static async draft(path: string, entries: readonly Change[]): Promise<Journal> {
    await rm(draftOf(path), { force: true });
    const journal = new Journal(await open(draftOf(path), 'wx', 0o600));
    try {
      await journal.write(Buffer.from(`vixy state, format ${VERSION}\n`));
      await journal.append(entries);
      await journal.writeLine([]);
      await journal.sync();
    } catch (error) {
      await journal.discard(path);
      throw error;
    }
    journal.baseLength = journal.length;
    return journal;
  }

  async commit(path: string): Promise<void> {
    await this.sync();
    await rename(draftOf(path), path);
    // Not every system can sync a folder. The new name then reaches the disk a little later.
    const folder = await open(dirname(path), 'r').catch(() => null);
    await folder?.sync().catch(() => {});
    await folder?.close();
  }

  async discard(path: string): Promise<void> {
    await this.close();
    await rm(draftOf(path), { force: true }).catch(() => {});
  }

  async append(changes: readonly Change[]): Promise<void> {
    let rows: string[] = [];
    let length = 0;
    for (const [index, change] of changes.entries()) {
      const row = JSON.stringify(toRow(change));
      rows.push(row);
      length += row.length;
      if (length < LINE_LENGTH && index < changes.length - 1) continue;
      await this.writeLine(rows);
      rows = [];
      length = 0;
    }
  }

  sync(): Promise<void> {
    return this.handle.datasync();
  }

  async isDeleted(): Promise<boolean> {
    return (await this.handle.stat()).nlink === 0;
  }

  async close(): Promise<void> {
    await this.handle.close().catch(() => {});
  }

  private writeLine(rows: readonly string[]): Promise<void> {
    const json = Buffer.from(`[${rows.join(',')}]`);
    return this.write(Buffer.concat([Buffer.from(`${checksum(json)} `), json, Buffer.of(NEWLINE)]));
  }

  private async write(bytes: Buffer): Promise<void> {
    if (this.isTorn) await this.handle.truncate(this.length);
    this.isTorn = true;
    for (let done = 0; done < bytes.length;) {
      const left = bytes.length - done;
      done += (await this.handle.write(bytes, done, left, this.length + done)).bytesWritten;
    }
    this.isTorn = false;
    this.length += bytes.length;
  }
}

const draftOf = (path: string): string => `${path}.new`;
