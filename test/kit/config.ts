// Builds the daemon's config, for scripted and real nodes alike.
import { stringify } from 'smol-toml';

export type Tier = 'primary' | 'backup';
type Table = Record<string, unknown>;

export interface ConfigNode {
  readonly name: string;
  readonly url: string;
  /** The execution layer, if left out. */
  readonly layer?: 'el' | 'cl';
  /** An execution node's WebSocket is on the port of `url`, if left out. */
  readonly wsUrl?: string;
}

export class Config {
  /** In file order. `keys` add to or replace a node's own; undefined leaves one out. */
  readonly nodes = new Map<ConfigNode, { tier: Tier; keys: Table }>();
  readonly #tables: Record<string, Table> = {};
  readonly #topLevel: Table = {};

  /** Takes settings such as `{ 'global.max_retries': 1 }`. */
  constructor(settings: Readonly<Table> = {}) {
    for (const [key, value] of Object.entries(settings)) this.set(key, value);
  }

  /** Takes a key such as `global.max_retries`; undefined leaves it out. */
  set(key: string, value: unknown): this {
    const [table = '', name = ''] = key.split('.');
    if (name === '') this.#topLevel[table] = value;
    else (this.#tables[table] ??= {})[name] = value;
    return this;
  }

  add(nodes: readonly ConfigNode[], tier: Tier = 'primary'): this {
    for (const node of nodes) this.nodes.set(node, { tier, keys: {} });
    return this;
  }

  setFor(node: ConfigNode, key: string, value: unknown): this {
    const entry = this.nodes.get(node);
    if (!entry) throw new Error(`${node.name} is not in the config`);
    entry.keys[key] = value;
    return this;
  }

  /** The config as TOML. */
  text(): string {
    const tables = structuredClone(this.#tables);
    for (const [{ name, url, layer = 'el', wsUrl }, { tier, keys }] of this.nodes) {
      const urls =
        layer === 'el' ? { http_url: url, ws_url: wsUrl ?? url.replace('http', 'ws') } : { url };
      const list = ((tables[layer] ??= {})[tier] ??= []) as Table[];
      list.push({ name, ...urls, ...keys });
    }
    return `${stringify({ ...this.#topLevel, ...tables })}\n`;
  }
}
