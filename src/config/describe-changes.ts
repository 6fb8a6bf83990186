import { isDeepStrictEqual as isSame } from 'node:util';
import type { Config, Layer } from './config.js';

const TABLES = ['server', 'global', 'limits', 'metrics', 'admin', 'el'] as const;

/** What a reload applies, in phrases such as "added el/geth-2". They name keys, never values. */
export function describeChanges(old: Config, next: Config): string[] {
  const el = compareNodes('el', old, next);
  const cl = compareNodes('cl', old, next);
  return Object.entries({
    added: [...el.added, ...cl.added],
    removed: [...el.removed, ...cl.removed],
    changed: [...el.changed, ...cl.changed, ...changedKeys(old, next)],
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
