import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Chain } from '../../test/kit/chain.js';
import {
  EventClient,
  SocketClient,
  type HttpClient,
  type Response,
  type SocketOptions,
} from '../../test/kit/clients.js';
import { Config, type Tier } from '../../test/kit/config.js';
import {
  ADMIN_TOKEN,
  Daemon,
  runVixy,
  type NodeStatus,
  type Status,
} from '../../test/kit/daemon.js';
import { BeaconNode, ElNode, type ScriptedNode } from '../../test/kit/nodes.js';
import { tempFolder, type Child } from '../../test/kit/process.js';

/** One scenario's chains, nodes, daemon and clients. Node names are unique across layers. */
export class World {
  readonly chain = new Chain({ height: 100 });
  readonly beaconChain = new Chain({ height: 100, seed: 'beacon' });
  readonly nodes = new Map<string, ScriptedNode>();
  readonly #folder = tempFolder();
  readonly folder = this.#folder.path;
  readonly configFile = join(this.folder, 'config.toml');
  readonly config = new Config({
    'global.health_check_interval_ms': 100,
    'global.failback_delay_ms': 500,
    'admin.token': ADMIN_TOKEN,
  });
  /** These three apply to processes that start afterwards. */
  readonly env: Record<string, string> = { VIXY_ADMIN_TOKEN: ADMIN_TOKEN };
  readonly nodeFlags: string[] = [];
  readonly daemonArgs: string[] = [];
  /** Every daemon that was started; `daemon`, `http` and `status()` belong to the last. */
  readonly daemons: Daemon<Child>[] = [];

  readonly #cleanups: (() => unknown)[] = [this.#folder.remove];

  get #last(): Daemon<Child> {
    return this.daemons.at(-1) ?? fail('vixy has not been started');
  }

  get daemon(): Child {
    return this.#last.program;
  }

  get http(): HttpClient {
    return this.#last.http;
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
    this.config.add([node], tier);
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
  run(args: readonly string[]): Child {
    const child = runVixy(args, this);
    this.defer(() => child.kill());
    return child;
  }

  /** Writes the config, starts a daemon and waits until it listens. */
  async start(configText = this.config.text(), listen = '127.0.0.1:0'): Promise<void> {
    this.writeConfig(configText);
    const program = this.run(['-c', this.configFile, '-l', listen, ...this.daemonArgs]);
    this.daemons.push(this.own(await Daemon.attach(program, this.configFile)));
  }

  writeConfig(text = this.config.text()): void {
    writeFileSync(this.configFile, text);
  }

  async socket(path = '/el/ws', options: SocketOptions = {}): Promise<SocketClient> {
    return this.own(await SocketClient.connect(this.#last.wsUrl + path, options));
  }

  async eventStream(topics: readonly string[]): Promise<EventClient> {
    const client = this.own(new EventClient(`${this.url}/cl`, topics));
    await client.opened;
    return client;
  }

  /** Takes the path below `/admin/`, such as `el/a/drain`. */
  admin(path: string): Promise<Response> {
    return this.#last.admin(path);
  }

  status(): Promise<Status> {
    return this.#last.status();
  }

  async statusOf(name: string): Promise<NodeStatus> {
    const nodes = (await this.status())[`${this.node(name).layer}_nodes`];
    return nodes.find((node) => node.name === name) ?? fail(`/status lacks "${name}"`);
  }

  /** The sum of the samples that have this full name and these labels; 0 when there are none. */
  metric(name: string, labels: Record<string, string> = {}): Promise<number> {
    return this.#last.metric(name, labels);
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
