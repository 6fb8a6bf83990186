import type { Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Address } from '../config/config.js';

const CAUSES: Readonly<Record<string, string>> = {
  EADDRINUSE: 'the port is already in use',
  EACCES: 'permission denied; use a port above 1023',
  EADDRNOTAVAIL: 'this machine has no such address',
  ENOTFOUND: 'the host name is not known',
  EAI_AGAIN: 'the host name could not be looked up',
};
/** Clients come back all at once after a restart. The kernel caps this at `somaxconn`. */
const BACKLOG = 4096;

export class ListenError extends Error {}

function spell(host: string, port: number): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`;
}

/** Resolves to the server's URL. */
export function listen(server: Server, { host, port }: Address): Promise<string> {
  return new Promise((resolve, reject) => {
    const fail = ({ code = '', message }: NodeJS.ErrnoException): void =>
      reject(new ListenError(`cannot listen on ${spell(host, port)}: ${CAUSES[code] ?? message}`));
    server.once('error', fail).listen({ host, port, backlog: BACKLOG }, () => {
      server.off('error', fail);
      const bound = server.address() as AddressInfo;
      resolve(`http://${spell(bound.address, bound.port)}`);
    });
  });
}
