// The process's ports: the clients' one, and the metrics' own if they have one. After a restart a
// port whose address is unchanged is the old process's, so that no connection to it is ever refused.

import { Server, type AddressInfo } from 'node:net';
import type { Address, ServerConfig } from '../config/config.js';
import type { Log } from '../lib/log.js';
import type { Handle, PortName } from './handover/protocol.js';

export interface Port extends PortName {
  readonly server: Server;
}

export interface InheritedPort extends PortName {
  readonly handle: Handle;
}

const CAUSES: Readonly<Record<string, string>> = {
  EADDRINUSE: 'the port is already in use',
  EACCES: 'permission denied; use a port above 1023',
  EADDRNOTAVAIL: 'this machine has no such address',
  ENOTFOUND: 'the host name is not known',
  EAI_AGAIN: 'the host name could not be looked up',
};
/** Clients come back all at once after a restart. The kernel caps this at `somaxconn`. */
const BACKLOG = 4096;

export class ListenError extends Error {
  constructor(
    readonly address: Address,
    readonly code: string,
    cause: string,
  ) {
    super(`cannot listen on ${spell(address)}: ${CAUSES[code] ?? cause}`);
  }
}

function spell({ host, port }: Address): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`;
}

/** Opens those that are not open. It takes what it uses out of `inherited`. Throws a ListenError. */
export async function openPorts(
  ports: readonly Port[],
  inherited = new Set<InheritedPort>(),
): Promise<void> {
  for (const port of ports) {
    if (port.server.listening) continue;
    const same = [...inherited].find((one) => isSame(one, port));
    if (same) inherited.delete(same);
    await listen(port, same?.handle);
  }
}

/** Port 0 stands for whichever port was picked, and that may differ between the two. */
function isSame(a: PortName, b: PortName): boolean {
  return spell(a.address) === spell(b.address) && (a.address.port !== 0 || a.name === b.name);
}

function listen({ server, address }: Port, handle?: Handle): Promise<void> {
  return new Promise((resolve, reject) => {
    const fail = ({ code = '', message }: NodeJS.ErrnoException): void => {
      server.off('listening', succeed);
      reject(new ListenError(address, code, message));
    };
    const succeed = (): void => {
      server.off('error', fail);
      resolve();
    };
    server.once('error', fail).once('listening', succeed);
    if (handle) server.listen(handle, BACKLOG);
    else server.listen({ ...address, backlog: BACKLOG });
  });
}

/** Leaves the connections open. An HTTP server's own `close` would race with their next requests. */
export function stopAccepting({ server }: Port): void {
  if (server.listening) Server.prototype.close.call(server);
}

export function urlOf({ server }: Port, scheme: 'http' | 'https'): string {
  const { address: host, port } = server.address() as AddressInfo;
  return `${scheme}://${spell({ host, port })}`;
}

/** `url` is the one that the server is bound to, so its host is an address and never a name. */
export function warnIfOpen(
  log: Log,
  url: string,
  { tokens, clients }: Pick<ServerConfig, 'tokens' | 'clients'>,
): void {
  if (tokens.length + clients.length > 0 || /^https?:\/\/(\[::1\]|(\[::ffff:)?127\.)/.test(url))
    return;
  const risk = 'anyone who can reach the port can use the nodes';
  log.warn({}, `the port is open beyond loopback with no token: ${risk} (server.tokens)`);
}
