// Reads from a config file only what a command needs to reach the daemon. The operator's shell often
// lacks the variables and files that hold the providers' keys, and the file may be half edited, so a
// problem with any other key is no problem here.
import { dirname, resolve } from 'node:path';
import type { z } from 'zod';
import { DEFAULT_LISTEN, isTable, type Address } from './config.js';
import { ConfigError } from './diagnostics.js';
import { readText } from './files.js';
import { readConfigText } from './load.js';
import { expandReferences, type Environment } from './references.js';
import { readToml } from './toml.js';
import * as value from './values.js';

/** Each function throws a `ConfigError` if its own keys cannot be read. */
export interface Contact {
  listen(): Address;
  adminToken(): string | null;
  hasTls(): boolean;
  /** The port's certificate as PEM; null if there is none, or this user cannot read it. */
  certificate(): string | null;
}

export function readContact(file: string, env: Environment): Contact {
  const toml = readToml(readConfigText(file));
  const { document } = toml;
  if (!isTable(document)) throw new ConfigError(file, toml.problems);
  const folder = dirname(file);

  function read<T>(table: string, key: string, kind: z.ZodType<T>): T | undefined {
    const keys = isTable(document) ? document[table] : undefined;
    if (!isTable(keys) || keys[key] === undefined) return undefined;
    const line = toml.lineOf([table, key]);
    const expanded = expandReferences(keys[key], env, folder);
    const parsed = kind.safeParse(expanded.document);
    const [problem] = [
      ...toml.problems.filter((one) => one.line === line),
      ...expanded.problems,
      ...(parsed.error?.issues ?? []),
    ];
    if (problem === undefined) return parsed.data;
    throw new ConfigError(file, [{ line, key: `${table}.${key}`, message: problem.message }]);
  }

  /** Null if the key is set to something that this shell cannot expand. */
  function tlsCert(): string | null {
    try {
      return read('server', 'tls_cert', value.file('/etc/vixy/cert.pem')) ?? '';
    } catch (error) {
      if (error instanceof ConfigError) return null;
      throw error;
    }
  }

  return {
    listen: () =>
      read('server', 'listen', value.address) ?? {
        host: read('server', 'host', value.host) ?? DEFAULT_LISTEN.host,
        port: read('server', 'port', value.port) ?? DEFAULT_LISTEN.port,
      },
    adminToken: () => read('admin', 'token', value.token) ?? null,
    hasTls: () => tlsCert() !== '',
    certificate() {
      const written = tlsCert();
      if (!written) return null;
      if (written.includes('-----BEGIN')) return written;
      const pem = readText(resolve(folder, written));
      return pem.ok ? pem.text : null;
    },
  };
}
