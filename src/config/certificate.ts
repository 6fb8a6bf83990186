// Reads the certificate and key of the clients' port, and checks that they can serve together. So a
// reload that meets a half-renewed pair fails, and the old pair stays in use.
import { createPrivateKey, X509Certificate } from 'node:crypto';
import { resolve } from 'node:path';
import { createSecureContext } from 'node:tls';
import { isTable, type ServerConfig } from './config.js';
import type { Problem } from './diagnostics.js';
import { readText } from './files.js';

export type Certificate = Pick<ServerConfig, 'tlsCert' | 'tlsKey'>;

/** `server` is the table as written. Each key holds a path from `folder`, or the PEM text itself. */
export function readCertificate(
  server: unknown,
  folder: string,
): { readonly certificate: Certificate; readonly problems: readonly Problem[] } {
  const problems: Problem[] = [];
  const fail = (key: string, message: string): null => {
    problems.push({ path: ['server', key], message });
    return null;
  };
  const written = (key: string): string =>
    isTable(server) && typeof server[key] === 'string' ? server[key].trim() : '';
  const read = (
    key: string,
    other: string,
    check: (pem: string) => unknown,
    kind: string,
  ): string | null => {
    const value = written(key);
    if (value === '') return null;
    if (written(other) === '') return fail(key, `needs ${other} as well; set both, or neither`);
    const file = value.includes('-----BEGIN') ? null : readText(resolve(folder, value));
    if (file?.ok === false) return fail(key, `cannot be read: ${file.why}`);
    const pem = file?.text.trim() ?? value;
    return faultOf(() => check(pem)) === null ? pem : fail(key, `holds no ${kind}`);
  };

  const parseCert = (pem: string): unknown => new X509Certificate(pem);
  const cert = read('tls_cert', 'tls_key', parseCert, 'certificate in PEM form');
  const key = read('tls_key', 'tls_cert', createPrivateKey, 'private key in unencrypted PEM form');
  if (cert !== null && key !== null) {
    const fault = faultOf(() => createSecureContext({ cert, key }));
    if (!new X509Certificate(cert).checkPrivateKey(createPrivateKey(key))) {
      fail('tls_key', 'is not the key of the first certificate in tls_cert');
    } else if (fault !== null) fail('tls_cert', `cannot be used: ${fault}`);
  }
  return { certificate: { tlsCert: cert, tlsKey: key }, problems };
}

function faultOf(attempt: () => unknown): string | null {
  try {
    attempt();
    return null;
  } catch (error) {
    return (error as Error).message;
  }
}
