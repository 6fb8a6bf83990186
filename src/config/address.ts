import { isIPv4, isIPv6 } from 'node:net';
import type { Address } from './config.js';

export const DEFAULT_LISTEN: Address = { host: '127.0.0.1', port: 8080 };

/** An IP address or a host name, without brackets; null if the text is neither. */
export function parseHost(text: string): string | null {
  const host = text.trim();
  const bare = host.replace(/^\[(.*)\]$/, '$1');
  if (isIPv6(bare)) return bare;
  if (/^[\d.]*$/.test(host)) return isIPv4(host) ? host : null;
  return /^\w[\w.-]*$/.test(host) ? host.toLowerCase() : null;
}

/** Reads `HOST:PORT`, with an IPv6 host in brackets; null if the text is anything else. */
export function parseAddress(text: string): Address | null {
  const [, hostText = '', portText] = /^(\[.*\]|[^:\s]*):(\d{1,5})$/.exec(text.trim()) ?? [];
  const host = parseHost(hostText);
  const port = Number(portText);
  return host !== null && port <= 65_535 ? { host, port } : null;
}
