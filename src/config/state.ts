// Reads the `[state]` table: the state file's path, and the URL of the store that replicas share.
import { resolve } from 'node:path';
import * as z from 'zod';
import type { StateConfig, StoreServer } from './config.js';
import type { Environment } from './references.js';
import { percentDecode } from './secrets.js';
import * as value from './values.js';

const EXAMPLE = 'redis://10.0.0.5:6379';

/** The server, or what is wrong with its URL. The message never quotes it: it may hold a password. */
function readStoreUrl(text: string): StoreServer | string {
  const scheme = /^(?:redis|valkey)(s?):\/\//i.exec(text);
  if (scheme === null) return `must start with redis:// or rediss://, such as "${EXAMPLE}"`;
  const url = URL.canParse(text) && !/[\s#]/.test(text) ? new URL(text) : null;
  const rest = url === null ? '' : url.pathname + url.search;
  if (text.includes('@') && (url === null || rest.includes('@'))) {
    return 'the URL cannot be read; check its host and port, and in a password write %2F for /, %3F for ?, %23 for # and %20 for a space';
  }
  if (url === null || url.hostname === '' || url.hostname.includes(',') || url.port === '0') {
    return `the URL must name one host and its port, like "${EXAMPLE}"`;
  }
  if (!/^(\/\d{0,4})?$/.test(rest)) {
    return `only a database number may follow the port, as in "${EXAMPLE}/2"`;
  }
  const login = [url.username, url.password].map((part) => percentDecode(part).toString());
  // As in valkey-cli, a single word before the @ is the password.
  const [username = '', password = ''] = login[1] === '' ? ['', login[0]] : login;
  const isNameAlone = /^[^@]*\/\/[^:@]*:@/.test(text);
  return {
    host: url.hostname.replace(/^\[|\]$/g, ''),
    port: Number(url.port || 6379),
    tls: scheme[1] !== '',
    username,
    password: isNameAlone ? '' : password,
    database: Number(rest.slice(1)),
  };
}

export const stateKeys = {
  file: value.file('/var/lib/vixy/state').optional(),
  url: value.unlessEmpty(
    value.file(EXAMPLE).transform((written, context) => {
      const read = readStoreUrl(written);
      if (typeof read !== 'string') return read;
      context.addIssue(read);
      return z.NEVER;
    }),
  ),
  prefix: value
    .file('vixy')
    .regex(
      /^[\w.:{}-]{1,100}$/,
      'must be 1 to 100 letters, digits or _ . : -, such as "vixy-mainnet"',
    )
    .default('vixy'),
};

/** A relative path starts at the config file's `folder`. An empty one turns the file off. */
export function buildState(
  { file, url, prefix }: z.output<z.ZodObject<typeof stateKeys>>,
  folder: string,
  env: Environment,
): StateConfig {
  const path = file ?? (url === undefined ? env.VIXY_STATE_FILE : undefined) ?? '';
  return { file: path === '' ? null : resolve(folder, path), server: url ?? null, prefix };
}
