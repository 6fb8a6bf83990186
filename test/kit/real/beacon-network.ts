import { mkdirSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Child, freePort, tempFolder, type Program } from '../process.js';
import { until } from '../until.js';

/** Runs `lodestar` with these arguments in a folder of its own. */
export type LaunchLodestar = (
  args: readonly string[],
  folder: string,
) => Program | Promise<Program>;

export interface BeaconNode {
  readonly name: string;
  readonly port: number;
  readonly url: string;
  readonly peerPort: number;
  readonly program: Program;
}

export const LODESTAR_ENV = { LODESTAR_PRESET: 'minimal' };
export const SLOTS_PER_EPOCH = 8;
export const VALIDATORS = 16;
const START_TIMEOUT_MS = 180_000;

const launchInstalled: LaunchLodestar = (args, cwd) => {
  const cli = join(
    import.meta.dirname,
    '../../../integration/lodestar/node_modules/@chainsafe/lodestar/lib/index.js',
  );
  return new Child(process.execPath, [cli, ...args], {
    cwd,
    env: { ...process.env, ...LODESTAR_ENV },
  });
};

/** Two peered Lodestar beacon nodes on a new chain, and a validator client with all its keys. */
export class BeaconNetwork {
  readonly slotSeconds: number;
  readonly #genesisTime: number;
  readonly #folder = tempFolder();
  readonly #programs: Program[] = [];

  private constructor(
    private readonly launch: LaunchLodestar,
    startSeconds: number,
  ) {
    const fitting = Math.min(12, Math.max(3, Math.ceil(startSeconds / 2.5)));
    this.slotSeconds = Number(process.env.SLOT_SECONDS ?? fitting);
    this.#genesisTime = Math.ceil(Date.now() / 1000 + 5 + 4 * startSeconds);
  }

  /**
   * Duties run by the wall clock, so a busy machine needs longer slots and a later genesis.
   * The time that Lodestar takes to load is the measure.
   */
  static async plan(launch = launchInstalled): Promise<BeaconNetwork> {
    const start = performance.now();
    const program = await launch(['--version'], tmpdir());
    await until(() => program.output.includes('Version'), 'Lodestar to load', {
      program,
      timeoutMs: START_TIMEOUT_MS,
    }).finally(() => program.kill());
    return new BeaconNetwork(launch, (performance.now() - start) / 1000);
  }

  /** The present, in slots since genesis, with its fraction. */
  get clock(): number {
    return (Date.now() / 1000 - this.#genesisTime) / this.slotSeconds;
  }

  async startNodes(): Promise<[BeaconNode, BeaconNode]> {
    const [first, second] = await Promise.all([this.#startNode(1), this.#startNode(2)]);
    const { peer_id } = await this.get<{ peer_id: string }>(first, '/eth/v1/node/identity');
    const peer = `peerId=${peer_id}&multiaddr=/ip4/127.0.0.1/tcp/${first.peerPort}`;
    await fetch(`${second.url}/eth/v1/lodestar/connect_peer?${peer}`, { method: 'POST' });
    const peers = (): Promise<unknown[]> => this.get(first, '/eth/v1/node/peers?state=connected');
    await until(async () => (await peers()).length > 0, 'the nodes to peer', second);
    return [first, second];
  }

  startValidator(beaconUrl: string): Promise<Program> {
    return this.#run('validator', [
      ...['validator', '--network', 'dev', '--interopIndexes', `0..${VALIDATORS - 1}`],
      ...['--beaconNodes', beaconUrl, '--logLevel', 'verbose'],
    ]);
  }

  /** The `data` of an answer. */
  async get<T>({ url }: { readonly url: string }, path: string): Promise<T> {
    const response = await fetch(url + path, { signal: AbortSignal.timeout(30_000) });
    if (!response.ok) throw new Error(`${path}: HTTP ${response.status} ${await response.text()}`);
    return ((await response.json()) as { data: T }).data;
  }

  async close(): Promise<void> {
    await Promise.all(this.#programs.map((program) => program.kill()));
    this.#folder.remove();
  }

  async #startNode(number: number): Promise<BeaconNode> {
    const name = `lodestar-${number}`;
    const [port, peerPort] = [await freePort(), await freePort()];
    const program = await this.#run(name, [
      ...['dev', '--genesisValidators', `${VALIDATORS}`, '--genesisTime', `${this.#genesisTime}`],
      ...[
        '--listenAddress',
        '127.0.0.1',
        '--port',
        `${peerPort}`,
        '--discv5=false',
        '--mdns=false',
      ],
      ...['--rest.address', '127.0.0.1', '--rest.port', `${port}`, '--rest.namespace', '*'],
      '--execution.engineMock',
    ]);
    const node = { name, port, url: `http://127.0.0.1:${port}`, peerPort, program };
    await until(() => this.get(node, '/eth/v1/node/identity'), `${name} to answer`, {
      program,
      timeoutMs: START_TIMEOUT_MS,
    });
    return node;
  }

  async #run(name: string, args: readonly string[]): Promise<Program> {
    const folder = join(this.#folder.path, name);
    mkdirSync(folder);
    const common = [
      ...['--dataDir', 'data', '--params.ALTAIR_FORK_EPOCH', '0'],
      ...['--params.SECONDS_PER_SLOT', `${this.slotSeconds}`],
    ];
    const program = await this.launch([...args, ...common], folder);
    this.#programs.push(program);
    return program;
  }
}
