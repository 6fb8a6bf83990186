import { writeFileSync } from 'node:fs';
import { stringify } from 'smol-toml';
import type { BeaconNode, ElNode } from '../../test/kit/nodes.js';

export type ScriptedNode = ElNode | BeaconNode;
export type Tier = 'primary' | 'backup';
type Table = Record<string, unknown>;

/** The daemon's config, written as TOML. */
export class ConfigFile {
  readonly path: string;
  /** In file order. `keys` add to or replace a node's own; undefined leaves one out. */
  readonly nodes = new Map<ScriptedNode, { tier: Tier; keys: Table }>();
  readonly #tables: Record<string, Table> = {
    global: { health_check_interval_ms: 100, failback_delay_ms: 500 },
  };

  constructor(path: string) {
    this.path = path;
  }

  /** Takes a key such as `global.max_retries`; undefined leaves it out. */
  set(key: string, value: unknown): void {
    const [table = '', name = ''] = key.split('.');
    (this.#tables[table] ??= {})[name] = value;
  }

  setFor(node: ScriptedNode, key: string, value: unknown): void {
    const entry = this.nodes.get(node);
    if (!entry) throw new Error(`${node.name} is not in the config`);
    entry.keys[key] = value;
  }

  text(): string {
    const tables = structuredClone(this.#tables);
    for (const [node, { tier, keys }] of this.nodes) {
      const { url } = node.server;
      const urls = node.layer === 'el' ? { http_url: url, ws_url: node.wsUrl } : { url };
      const list = ((tables[node.layer] ??= {})[tier] ??= []) as Table[];
      list.push({ name: node.name, ...urls, ...keys });
    }
    return `${stringify(tables)}\n`;
  }

  write(text = this.text()): void {
    writeFileSync(this.path, text);
  }
}
