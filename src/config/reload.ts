// Holds the config in force, and compares it with a new one: what a reload changes, and what needs
// a restart. `app.ts` carries the reload out.
import { isDeepStrictEqual as isSame } from 'node:util';
import type { Address, Config, Layer } from './config.js';
import { createRedact } from './secrets.js';

export type ReloadResult =
  /** `needsRestart` lists the changed keys that a reload cannot apply. */
  | { readonly ok: true; readonly message: string; readonly needsRestart: readonly string[] }
  | { readonly ok: false; readonly message: string };

/** Secrets of earlier configs are kept: a removed node may still be answering, and quoting one. */
const MAX_SECRETS = 1000;

/** The config in force, and a function that masks its secrets. */
export class RunningConfig {
  private secrets: readonly string[] = [];
  private hide: (text: string) => string = (text) => text;

  constructor(private config: Config) {
    this.replace(config);
  }

  readonly get = (): Config => this.config;

  readonly redact = (text: string): string => this.hide(text);

  replace(config: Config): void {
    const known = [...new Set([...config.secrets, ...this.secrets])];
    this.secrets = known.slice(0, Math.max(MAX_SECRETS, config.secrets.length));
    this.hide = createRedact(this.secrets);
    this.config = { ...config, secrets: this.secrets };
  }
}

/** The keys that differ between two configs and that a reload cannot apply. */
export function restartKeys(running: Config, next: Config): string[] {
  const keys: string[] = [];
  if (!isSameAddress(running.server.listen, next.server.listen)) keys.push('server.listen');
  if (!isSameAddress(running.metrics.listen, next.metrics.listen)) keys.push('metrics.listen');
  if ((running.server.tlsCert === null) !== (next.server.tlsCert === null)) {
    keys.push('server.tls_cert');
  }
  if (running.state.file !== next.state.file) keys.push('state.file');
  if (!isSame(running.state.server, next.state.server)) keys.push('state.url');
  if (running.state.prefix !== next.state.prefix) keys.push('state.prefix');
  return keys;
}

function isSameAddress(a: Address | null, b: Address | null): boolean {
  return a?.host === b?.host && a?.port === b?.port;
}

const TABLES = [
  'server',
  'global',
  'limits',
  'metrics',
  'log',
  'admin',
  'validators',
  'el',
] as const;

/** What a reload applies, in phrases such as "added el/geth-2". They name keys, never values. */
export function describeChanges(old: Config, next: Config): string[] {
  const el = compareNodes('el', old, next);
  const cl = compareNodes('cl', old, next);
  const network = isSame(old.network, next.network) ? [] : ['network'];
  return Object.entries({
    added: [...el.added, ...cl.added],
    removed: [...el.removed, ...cl.removed],
    changed: [...el.changed, ...cl.changed, ...network, ...changedKeys(old, next)],
  }).flatMap(([verb, names]) => (names.length > 0 ? [`${verb} ${names.join(', ')}`] : []));
}

function compareNodes(
  layer: Layer,
  old: Config,
  next: Config,
): Record<'added' | 'removed' | 'changed', string[]> {
  const byName = (config: Config): Map<string, unknown> =>
    new Map(config[layer].nodes.map((node) => [`${layer}/${node.name}`, node]));
  const before = byName(old);
  const after = byName(next);
  const kept = [...after.keys()].filter((name) => before.has(name));
  const oldOrder = [...before.keys()].filter((name) => after.has(name));
  const changed = kept.filter((name) => !isSame(before.get(name), after.get(name)));
  return {
    added: [...after.keys()].filter((name) => !before.has(name)),
    removed: [...before.keys()].filter((name) => !after.has(name)),
    changed: isSame(kept, oldOrder) ? changed : [...changed, `the order of the ${layer} nodes`],
  };
}

/** Without the addresses, which a reload does not apply. */
function changedKeys(old: Config, next: Config): string[] {
  return TABLES.flatMap((table) => {
    const before = new Map<string, unknown>(Object.entries(old[table]));
    return Object.entries(next[table])
      .filter(([key]) => key !== 'listen' && key !== 'nodes')
      .filter(([key, value]) => !isSame(before.get(key), value))
      .map(([key]) => `${table}.${key.replace(/[A-Z]/g, '_$&').toLowerCase()}`);
  });
}
