import type { ServerConfig } from '../config/config.js';
import type { Log } from '../lib/log.js';

/** `url` is the one that the server is bound to, so its host is an address and never a name. */
export function warnIfOpen(log: Log, url: string, { tokens }: Pick<ServerConfig, 'tokens'>): void {
  if (tokens.length > 0 || /^http:\/\/(\[::1\]|(\[::ffff:)?127\.)/.test(url)) return;
  const risk = 'anyone who can reach the port can use the nodes';
  log.warn({}, `the port is open beyond loopback with no token: ${risk} (server.tokens)`);
}
