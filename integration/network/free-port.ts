import { randomInt } from 'node:crypto';
import { createServer } from 'node:net';

/**
 * A free loopback port from below the range that the system hands out, so that no outgoing
 * connection takes it while a killed node is away.
 */
export async function freePort(): Promise<number> {
  for (let attempt = 0; attempt < 100; attempt++) {
    const port = randomInt(12_000, 32_000);
    const isFree = await new Promise<boolean>((resolve) => {
      const server = createServer().on('error', () => resolve(false));
      server.listen(port, '127.0.0.1', () => server.close(() => resolve(true)));
    });
    if (isFree) return port;
  }
  throw new Error('found no free port on 127.0.0.1');
}
