// Keeps secrets out of everything that the proxy shows. It finds the keys, passwords and tokens in
// a config, masks them in any text, and compares tokens in constant time.
import { createHash, timingSafeEqual } from 'node:crypto';
import type { Endpoint, NodeConfig } from './config.js';

/** Masking anything shorter would garble ordinary text, and show where the secret fits in it. */
const MIN_LENGTH = 6;

/** What providers' paths and queries are made of apart from the key, and words of the protocols. */
const ORDINARY_WORD = new RegExp(
  `^(v?\\d{0,7}|${[
    'eth|ethereum|evm|el|cl|execution|consensus|beacon|node|nodes|archive|full|chain|network',
    'mainnet|testnet|devnet|sepolia|11155111|holesky|hoodi|goerli|gnosis|chiado|arbitrum|optimism|polygon',
    'avalanche|base|linea|scroll|zksync|one|api|rpc|json|jsonrpc|http|https|ws|wss|websocket',
    'public|private|premium|native|default|primary|backup|proxy|gateway|prefix|rest|main|vixy',
    'geth|reth|besu|erigon|nethermind|lighthouse|prysm|teku|nimbus|lodestar|true|false',
    'latest|pending|finalized|result|error|message|method|params|status|health|healthy|block',
    'blocks|number|address|request|bearer|basic|application|text|plain',
  ].join('|')})$`,
  'i',
);

const ORDINARY_HEADER = /^(accept(-\w+)?|content-type|user-agent|origin|cache-control)$/;

/** Every text that must never be shown, in each spelling in which a node might echo it. */
export function collectSecrets(
  nodes: readonly NodeConfig[],
  tokens: readonly string[],
  variables: readonly string[],
): string[] {
  const endpoints = nodes.flatMap(({ http, ws }) => (ws === null ? [http] : [http, ws]));
  const written = [...tokens, ...endpoints.flatMap(secretsOf)];
  // A variable may be part of a secret, or span several segments of a path.
  const places = [...written, ...endpoints.map(({ path, query }) => `${path}?${query}`)];
  const spelledPlaces = places.flatMap(spellings);
  const fromEnvironment = variables
    .map((value) => value.trim())
    .filter((value) => spelledPlaces.some((place) => place.includes(value)));

  const shownAnyway = [...nodes.map(({ name }) => name), ...endpoints.map(({ origin }) => origin)];
  const secrets = [...written, ...fromEnvironment]
    .filter((secret) => !isOrdinary(decode(secret)))
    .flatMap(spellings)
    .filter((secret) => !shownAnyway.some((text) => text.includes(secret)));
  return [...new Set(secrets)];
}

function secretsOf({ path, query, headers }: Endpoint): string[] {
  const parameters = query.split('&').flatMap((pair) => {
    const value = pair.slice(pair.indexOf('=') + 1);
    if (!/^[^=]*(key|token|secret|auth|pass)[^=]*=./i.test(pair)) return [value].filter(isKeyLike);
    // A key too short to mask wherever it occurs is still masked after its name.
    return isOrdinary(value) ? [pair] : [value, value.replaceAll('+', ' ')];
  });
  const values = Object.entries(headers).flatMap(([name, value]) =>
    ORDINARY_HEADER.test(name) ? [] : secretsOfHeader(value),
  );
  return [...path.split('/').filter(isKeyLike), ...parameters, ...values];
}

function secretsOfHeader(value: string): string[] {
  const [, scheme = '', credentials] = /^(\w+) +(\S+)$/.exec(value) ?? [];
  if (credentials === undefined) {
    const cookies = value.split(';').map((pair) => pair.slice(pair.indexOf('=') + 1).trim());
    return [value, ...cookies.filter(isKeyLike)];
  }
  if (scheme.toLowerCase() !== 'basic') return [value, credentials];

  const pair = Buffer.from(credentials, 'base64').toString();
  const [user = '', ...rest] = pair.split(':');
  const password = rest.join(':');
  // Some providers take the key as the user name.
  const isUserSecret = password === '' || isKeyLike(user);
  return [value, credentials, pair, password, ...(isUserSecret ? [user] : [])];
}

function isKeyLike(text: string): boolean {
  return text.length >= 8 || /[\dA-Z]/.test(text);
}

function isOrdinary(text: string): boolean {
  return (
    text.length < MIN_LENGTH || text.split(/[-_./ ]/).every((word) => ORDINARY_WORD.test(word))
  );
}

function decode(text: string): string {
  return percentDecode(text).toString();
}

function spellings(text: string): string[] {
  return [text, decode(text), encodeURIComponent(decode(text))];
}

const MASK = '[redacted]';

/** Masks every secret in a text, also where the text is JSON and the secret is escaped in it. */
export function createRedact(secrets: readonly string[]): (text: string) => string {
  const forms = [
    ...new Set(secrets.flatMap((secret) => [secret, JSON.stringify(secret).slice(1, -1)])),
  ].filter((form) => form !== '');

  return (text) => {
    // Replacing one secret after another would leave the rest of one that overlaps it.
    let hidden: Uint8Array | null = null;
    for (const form of forms) {
      for (let at = text.indexOf(form); at >= 0; at = text.indexOf(form, at + 1)) {
        hidden ??= new Uint8Array(text.length + 1);
        hidden.fill(1, at, at + form.length);
      }
    }
    if (hidden === null) return text;

    let shown = '';
    let position = 0;
    for (let start = hidden.indexOf(1); start >= 0; start = hidden.indexOf(1, position)) {
      shown += text.slice(position, start) + MASK;
      position = hidden.indexOf(0, start);
    }
    return shown + text.slice(position);
  };
}

/** Compares in constant time. Hashing first keeps the lengths from showing, too. */
export function sameSecret(a: string, b: string): boolean {
  const digest = (text: string): Buffer => createHash('sha256').update(text).digest();
  return timingSafeEqual(digest(a), digest(b));
}

/** The bytes of a part of a URL. A `%` that starts no escape stands for itself, as in curl. */
export function percentDecode(text: string): Buffer {
  const bytes = Buffer.from(text)
    .toString('latin1')
    .replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
  return Buffer.from(bytes, 'latin1');
}
