// Keeps a second process from a state file. The holder listens on a Unix socket beside the file. So
// the lock ends with its process however that ends, and holds between containers that share a volume,
// where a process id would mean nothing.

import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { rm } from 'node:fs/promises';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** Linux allows 107 bytes, and macOS 103. */
const MAX_SOCKET_PATH = 100;

export class InUseError extends Error {}

export interface Lock {
  release(): Promise<void>;
}

/** Throws an InUseError. On a file system that has no sockets, it gives a lock that holds nothing. */
export async function lock(file: string): Promise<Lock> {
  const path = socketFor(file);
  const server = createServer((socket) => socket.destroy()).unref();
  const listen = (): Promise<string | null> =>
    once(server.listen(path), 'listening').then(
      () => null,
      (error: NodeJS.ErrnoException) => error.code ?? '',
    );
  let failure = await listen();
  if (failure === 'EADDRINUSE' && !(await isHeld(path))) {
    await rm(path, { force: true });
    failure = await listen();
  }
  if (failure === 'EADDRINUSE') {
    throw new InUseError(
      `another vixy is using the state file ${file}; stop it, or give each its own state.file`,
    );
  }
  server.on('error', () => {});
  return { release: () => new Promise((resolve) => server.close(() => resolve())) };
}

function socketFor(file: string): string {
  const beside = `${file}.lock`;
  if (Buffer.byteLength(beside) <= MAX_SOCKET_PATH) return beside;
  const hash = createHash('sha256').update(file).digest('hex').slice(0, 16);
  return join(tmpdir(), `vixy-${hash}.lock`);
}

async function isHeld(path: string): Promise<boolean> {
  const socket = connect(path);
  try {
    await once(socket, 'connect');
    return true;
  } catch (error) {
    // A holder that is stopped lets its queue of connections fill up.
    return (error as NodeJS.ErrnoException).code === 'EAGAIN';
  } finally {
    socket.destroy();
  }
}
