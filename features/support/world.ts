import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { ClientOptions } from 'ws';
import { BeaconNode, ElNode } from '../../test/kit/nodes.js';
import { Chain } from '../../test/kit/chain.js';
import { ConfigFile, type ScriptedNode, type Tier } from './config-file.js';
import { EventClient } from './event-client.js';
import { HttpClient, type Response } from './http-client.js';
import { SocketClient } from './socket-client.js';
import type { NodeStatus, Status } from './status.js';
import { VixyProcess } from './vixy-process.js';

export const ADMIN_TOKEN = 'admin-token-of-the-scenarios';

/** One scenario's chains, nodes, daemon and clients. Node names are unique across layers. */
export class World {
  readonly chain = new Chain({ height: 100 });
  readonly beaconChain = new Chain({ height: 100, seed: 'beacon' });
  readonly nodes = new Map<string, ScriptedNode>();
  readonly folder = mkdtempSync(join(tmpdir(), 'vixy-'));
  readonly config = new ConfigFile(join(this.folder, 'config.toml'));
  /** These three apply to processes that start afterwards. */
  readonly env: Record<string, string> = { VIXY_ADMIN_TOKEN: ADMIN_TOKEN };
  readonly nodeFlags: string[] = [];
  readonly daemonArgs: string[] = [];
  /** Every daemon that was started; `daemon` and `http` belong to the last. */
  readonly daemons: VixyProcess[] = [];

  #http: HttpClient | null = null;
  readonly #cleanups: (() => unknown)[] = [() => rmSync(this.folder, { recursive: true })];

  constructor() {
    this.config.set('admin.token', ADMIN_TOKEN);
  }

  get daemon(): VixyProcess {
    return this.daemons.at(-1) ?? fail('vixy has not been started');
  }

  get http(): HttpClient {
    return this.#http ?? fail('vixy has not been started');
  }

  get url(): string {
    return this.http.url;
  }

  /** Starts a node and puts it in the config. */
  async addNode(layer: 'el' | 'cl', name: string, tier: Tier = 'primary'): Promise<ScriptedNode> {
    if (this.nodes.has(name)) fail(`there is a node "${name}" already`);
    const node =
      layer === 'el' ? new ElNode(name, this.chain) : new BeaconNode(name, this.beaconChain);
    this.nodes.set(name, node);
    this.config.nodes.set(node, { tier, keys: {} });
    this.defer(() => node.server.kill());
    await node.server.start();
    return node;
  }

  node(name: string): ScriptedNode {
    return this.nodes.get(name) ?? fail(`there is no node "${name}"`);
  }

  elNode(name: string): ElNode {
    const node = this.node(name);
    return node.layer === 'el' ? node : fail(`"${name}" is not an execution node`);
  }

  beaconNode(name: string): BeaconNode {
    const node = this.node(name);
    return node.layer === 'cl' ? node : fail(`"${name}" is not a beacon node`);
  }

  /** Runs `vixy` with these arguments; `await ended()` gives its exit code. */
  run(args: readonly string[]): VixyProcess {
    const child = new VixyProcess(args, this);
    this.defer(() => child.kill());
    return child;
  }

  /** Writes the config, starts a daemon and waits until it listens. */
  async start(configText = this.config.text(), listen = '127.0.0.1:0'): Promise<void> {
    this.config.write(configText);
    const daemon = this.run(['-c', this.config.path, '-l', listen, ...this.daemonArgs]);
    this.daemons.push(daemon);
    const url = await daemon.listening();
    this.#http = this.own(new HttpClient(url));
  }

  async socket(path = '/el/ws', options: ClientOptions = {}): Promise<SocketClient> {
    return this.own(await SocketClient.connect(this.url.replace('http', 'ws') + path, options));
  }

  async eventStream(topics: readonly string[]): Promise<EventClient> {
    const response = await this.http.open(`/cl/eth/v1/events?topics=${topics.join(',')}`);
    return this.own(new EventClient(response));
  }

  /** Takes the path below `/admin/`, such as `el/a/drain`. */
  admin(path: string): Promise<Response> {
    const headers = { authorization: `Bearer ${ADMIN_TOKEN}` };
    return this.http.request(`/admin/${path}`, { method: 'POST', headers });
  }

  async status(): Promise<Status> {
    return (await this.http.request('/status')).json();
  }

  async statusOf(name: string): Promise<NodeStatus> {
    const nodes = (await this.status())[`${this.node(name).layer}_nodes`];
    return nodes.find((node) => node.name === name) ?? fail(`/status lacks "${name}"`);
  }

  /** The sum of the samples that have this full name and these labels; 0 when there are none. */
  async metric(name: string, labels: Record<string, string> = {}): Promise<number> {
    const wanted = Object.entries(labels).map(([key, value]) => `${key}="${value}"`);
    return (await this.http.request('/metrics')).text
      .split('\n')
      .filter((line) => line.startsWith(`${name} `) || line.startsWith(`${name}{`))
      .filter((line) => wanted.every((label) => line.includes(label)))
      .reduce((sum, line) => sum + Number(line.slice(line.lastIndexOf(' '))), 0);
  }

  /** Runs when the scenario ends, last in first out. */
  defer(cleanup: () => unknown): void {
    this.#cleanups.push(cleanup);
  }

  /** Closes it when the scenario ends. */
  own<T extends { close(): unknown }>(resource: T): T {
    this.defer(() => resource.close());
    return resource;
  }

  async close(): Promise<void> {
    const errors: unknown[] = [];
    for (let cleanup; (cleanup = this.#cleanups.pop());) {
      try {
        await cleanup();
      } catch (error) {
        errors.push(error);
      }
    }
    if (errors.length > 0) throw errors[0];
  }
}

function fail(message: string): never {
  throw new Error(message);
}
