import { setTimeout as sleep } from 'node:timers/promises';
import type { Child } from '../kit/process.js';
import type { Daemon } from '../kit/daemon.js';
import { faultKinds, type Fault } from './fault-kinds.js';
import type { Random } from './random.js';
import type { SoakNetwork } from './soak-network.js';

/** Time for the daemon's probes to find that a node is well again. */
const RECOVERY_MS = 3000;

/** Breaks a node every few seconds, and always leaves one node of each layer alone. */
export class Faults {
  /** One line for each fault so far. */
  readonly history: string[] = [];
  readonly #unwell = new Set<string>();

  constructor(
    private readonly network: SoakNetwork,
    private readonly daemon: Daemon<Child>,
    private readonly random: Random,
    private readonly onProblem: (problem: unknown) => void,
  ) {}

  /** Resolves once `signal` has aborted and every node is well. */
  async run(signal: AbortSignal): Promise<void> {
    const { network, random } = this;
    const kinds = faultKinds(this.daemon);
    const lasting: Promise<void>[] = [];
    for (await sleep(3000); !signal.aborted; await sleep(random.int(1000, 5000))) {
      const status = await this.daemon.status();
      const fault = random.chance(60)
        ? this.#inflict(network.el, status.el_active, kinds.el)
        : this.#inflict(network.cl, status.cl_active, kinds.cl);
      lasting.push(fault.catch(this.onProblem));
    }
    await Promise.all(lasting);
  }

  async #inflict<N extends { readonly name: string }>(
    nodes: readonly N[],
    active: string | null,
    kinds: Record<string, Fault<N>>,
  ): Promise<void> {
    const { random } = this;
    const [kind, begin] = random.pick(Object.entries(kinds));
    const [durationMs, prefersActive] = [random.int(500, 7000), random.chance(75)];
    const well = nodes.filter(({ name }) => !this.#unwell.has(name));
    const drawn = random.pick(well);
    if (well.length < 2) return;
    const node = well.find(({ name }) => prefersActive && name === active) ?? drawn;

    const role = node.name === active ? ' (active)' : '';
    this.history.push(`${new Date().toISOString()} ${node.name}${role}: ${kind}, ${durationMs} ms`);
    this.#unwell.add(node.name);
    const end = await begin(node, random);
    if (end) {
      await sleep(durationMs);
      await end();
    }
    await sleep(RECOVERY_MS);
    this.#unwell.delete(node.name);
  }
}
