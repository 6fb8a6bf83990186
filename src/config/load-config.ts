import { closeSync, openSync, readSync } from 'node:fs';
import { join } from 'node:path';
import { ConfigError } from './config-error.js';
import type { Config } from './config.js';
import { decodeText } from './decode-text.js';
import type { Environment } from './expand-variables.js';
import { parseConfig } from './parse-config.js';

const MAX_FILE_SIZE = 4 * 1024 * 1024;

/** Reads and validates a config file. Throws a `ConfigError` that lists every problem. */
export function loadConfig(file: string, env: Environment): Config {
  const refuse = (message: string): ConfigError =>
    new ConfigError(file, [{ line: null, key: '', message }]);

  let bytes: Buffer;
  try {
    bytes = readAtMost(file, MAX_FILE_SIZE + 1);
  } catch (error) {
    throw refuse(explain((error as NodeJS.ErrnoException).code, file));
  }
  if (bytes.length > MAX_FILE_SIZE) {
    throw refuse('is larger than 4 MiB, so it is not a config file; check the path');
  }
  return parseConfig(decodeText(bytes), file, env);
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

function explain(code: string | undefined, file: string): string {
  switch (code) {
    case 'ENOENT':
    case 'ENOTDIR':
      return 'no such file; create it from config.example.toml, or name another with --config FILE';
    case 'EISDIR':
      return `is a directory; name the file itself, such as ${join(file, 'config.toml')}`;
    case 'EACCES':
    case 'EPERM':
      return 'permission denied; let the user that runs vixy read the file';
    default:
      return `cannot be read (${code ?? 'unknown cause'})`;
  }
}
