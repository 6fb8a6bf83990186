// The steps of a node's maintenance: drain it, wait until nothing runs on it, and after its restart
// wait until it is fit to serve. A beacon node cannot work without its execution node, so each step on
// an execution node also covers the beacon nodes that name it with `el`.

import { layers, type Layer } from '../config/config.js';
import type { NodeView } from '../health/snapshot.js';
import { sleep, type Clock } from '../lib/clock.js';
import type { ControlResult, Controls, Node, Pool, Readiness } from '../pool/pool.js';
import type { ReplicaDrains } from '../pool/replica-drains.js';

const LOOK_EVERY_MS = 50;
/** A node that is waited for is probed at least this often, though it is metered. */
const PROBE_EVERY_MS = 2000;

/** What the beacon layer knows of its validators. */
export interface Validators {
  readinessOf(node: Node): Readiness;
  giveFeeRecipients(node: Node): Promise<void>;
  isProducer(node: Node): boolean;
}

interface MaintenanceDeps {
  readonly pools: Record<Layer, Pool & Controls>;
  readonly validators: Validators;
  readonly replicas: Pick<ReplicaDrains, 'othersOn'>;
  readonly inFlight: (layer: Layer, node: Node) => number;
  readonly clock: Clock;
  readonly isStopping: () => boolean;
}

export type WaitResult =
  ControlResult | { readonly ok: false; readonly why: 'not_yet'; readonly message: string };

interface Member {
  readonly layer: Layer;
  readonly node: Node;
  readonly view: NodeView;
}

export class Maintenance {
  private readonly probedAt = new WeakMap<Node, number>();

  constructor(private readonly deps: MaintenanceDeps) {}

  async drain(layer: Layer, name: string, force: boolean): Promise<ControlResult> {
    const beacons = (): Member[] => this.group(layer, name).filter((one) => one.layer === 'cl');
    if (!force && beacons().some(({ view }) => isAvailable(view))) {
      // A node that is spared the copies gets them now, and so shows whether it takes them.
      const left = this.leftWithout(beacons());
      if (!left.some((one) => this.isPrepared(one))) {
        await Promise.all(left.map(({ node }) => this.deps.validators.giveFeeRecipients(node)));
      }
      const refusal = this.refusalOf(layer, name, beacons());
      if (refusal) return refusal;
    }
    return this.forGroup(layer, name, (pool, member) => pool.drain(member, force));
  }

  undrain(layer: Layer, name: string): Promise<ControlResult> {
    return this.forGroup(layer, name, (pool, member) => pool.undrain(member));
  }

  /** Resolves once no process has anything running on the drained node, or after `timeoutMs`. */
  async waitIdle(layer: Layer, name: string, timeoutMs: number): Promise<WaitResult> {
    const result = await this.waitUntil(layer, name, timeoutMs, (one) => this.whyBusy(one));
    if (result) return result;
    const group = this.group(layer, name);
    const undrained = group.find(({ view }) => !view.drained);
    if (undrained) {
      const message = `${undrained.node.name} is not drained, so requests may reach it at any time`;
      return { ok: false, why: 'conflict', message };
    }
    const others = this.deps.replicas.othersOn(`${layer}/${name}`)?.all ?? 0;
    const where = others > 0 ? `, here or at the ${count(others, 'other replica')}` : '';
    return { ok: true, message: `nothing runs on ${namesOf(group, 'or')} any more${where}` };
  }

  /**
   * Resolves once the node is healthy and prepared, or after `timeoutMs`. The node may have restarted
   * since its last probe, so only a new probe counts. A drained one is sent the fee recipients anew.
   */
  async waitReady(layer: Layer, name: string, timeoutMs: number): Promise<WaitResult> {
    const { clock, pools } = this.deps;
    const since = clock.now();
    for (const one of this.group(layer, name)) {
      if (one.view.drained) pools[one.layer].connectionLost(one.node);
    }
    const result = await this.waitUntil(layer, name, timeoutMs, (one) => {
      const isOld = one.node.probedAt < since;
      const why = this.whyUnready(one) ?? (isOld ? `${one.node.name} is being checked` : null);
      if (why !== null && this.isProbeDue(one.node)) pools[one.layer].probeSoon(one.node);
      return why;
    });
    if (result) return result;
    const group = this.group(layer, name);
    return { ok: true, message: group.map((one) => this.describeReady(one)).join('; ') };
  }

  /** As `layer/name`, the drained nodes on which this process has nothing running. */
  idleNodes(): string[] {
    return layers
      .flatMap((layer) => this.members(layer))
      .filter((one) => one.view.drained && this.whyBusyHere(one) === null)
      .map(({ layer, node }) => `${layer}/${node.name}`);
  }

  private isProbeDue(node: Node): boolean {
    const now = this.deps.clock.now();
    if (now - (this.probedAt.get(node) ?? -Infinity) < PROBE_EVERY_MS) return false;
    this.probedAt.set(node, now);
    return true;
  }

  private members(layer: Layer): Member[] {
    const { nodes, snapshot } = this.deps.pools[layer];
    return snapshot.nodes.flatMap((view) => {
      const node = nodes.find(({ name }) => name === view.name);
      return node ? { layer, node, view } : [];
    });
  }

  /** The named node, then the beacon nodes that depend on it. Empty if there is no such node. */
  private group(layer: Layer, name: string): Member[] {
    const named = this.members(layer).filter(({ node }) => node.name === name);
    if (layer === 'cl' || named.length === 0) return named;
    return [...named, ...this.members('cl').filter(({ node }) => node.config.el === name)];
  }

  /** The beacon nodes follow only if the named node's own command has succeeded. */
  private async forGroup(
    layer: Layer,
    name: string,
    command: (pool: Controls, name: string) => Promise<ControlResult>,
  ): Promise<ControlResult> {
    const { pools } = this.deps;
    const first = await command(pools[layer], name);
    if (!first.ok) return first;
    const beacons = this.group(layer, name).slice(1);
    const rest = await Promise.all(beacons.map(({ node }) => command(pools.cl, node.name)));
    const message = [first.message, ...rest.map((one) => `its beacon node ${one.message}`)];
    return { ...(rest.find(({ ok }) => !ok) ?? first), message: message.join('; ') };
  }

  private leftWithout(beacons: readonly Member[]): Member[] {
    return this.members('cl').filter(
      ({ node, view }) => isAvailable(view) && !beacons.some((one) => one.node === node),
    );
  }

  private isPrepared({ node }: Member): boolean {
    return this.deps.validators.readinessOf(node).isPrepared === true;
  }

  /** The pool itself refuses to drain its last node, but knows nothing of pairs and validators. */
  private refusalOf(layer: Layer, name: string, beacons: readonly Member[]): ControlResult | null {
    const left = this.leftWithout(beacons);
    if (left.some((one) => this.isPrepared(one)) || (left.length === 0 && layer === 'cl')) {
      return null;
    }
    const drained = layer === 'cl' ? name : `${name} with ${namesOf(beacons, 'and')}`;
    const lacks = left.map((one) => this.describeUnprepared(one)).join('; ');
    const rest = left.length === 0 ? 'no healthy CL node' : `no prepared CL node (${lacks})`;
    const message = `draining ${drained} would leave ${rest}; use --force (?force=true) to drain it all the same`;
    return { ok: false, why: 'last_node', message };
  }

  /** Null once no member of the group has a reason against it. */
  private async waitUntil(
    layer: Layer,
    name: string,
    timeoutMs: number,
    whyNot: (member: Member) => string | null,
  ): Promise<WaitResult | null> {
    const { clock, isStopping } = this.deps;
    const deadline = clock.now() + timeoutMs;
    for (; ; await sleep(clock, LOOK_EVERY_MS)) {
      if (isStopping()) return { ok: false, why: 'not_yet', message: 'the proxy is shutting down' };
      const group = this.group(layer, name);
      if (group.length === 0) {
        const message = `no ${layer.toUpperCase()} node is named ${name}`;
        return { ok: false, why: 'unknown_node', message };
      }
      const message = group.flatMap((one) => whyNot(one) ?? []).join('; ');
      if (message === '') return null;
      if (clock.now() >= deadline) return { ok: false, why: 'not_yet', message };
    }
  }

  /** There is nothing to wait for on a node that is not drained. */
  private whyBusy(member: Member): string | null {
    const { layer, node, view } = member;
    if (!view.drained) return null;
    const here = this.whyBusyHere(member);
    if (here !== null) return here;
    const others = this.deps.replicas.othersOn(`${layer}/${node.name}`);
    if (others === null) {
      return `nothing runs on ${node.name} here, but the shared store cannot be reached, so other replicas may still use it`;
    }
    const { busy } = others;
    return busy.length > 0
      ? `${node.name} is still in use at the replica ${busy.join(', ')}`
      : null;
  }

  private whyBusyHere({ layer, node, view }: Member): string | null {
    const inFlight = this.deps.inFlight(layer, node);
    if (view.active) return `${node.name} serves until the switch is made`;
    if (inFlight > 0)
      return `${node.name} still has ${count(inFlight, 'request')} or stream${inFlight === 1 ? '' : 's'} running`;
    const isProducer = layer === 'cl' && this.deps.validators.isProducer(node);
    return isProducer ? `${node.name} has just produced a block, and may have to publish it` : null;
  }

  private whyUnready(member: Member): string | null {
    const { layer, node, view } = member;
    if (!view.healthy || view.cause === 'failing' || view.failedProbes > 0) {
      return `${node.name} is not healthy: ${view.reason}`;
    }
    const isUnprepared =
      layer === 'cl' && this.deps.validators.readinessOf(node).isPrepared === false;
    return isUnprepared ? this.describeUnprepared(member) : null;
  }

  private describeUnprepared({ node }: Member): string {
    const { validators, problem } = this.deps.validators.readinessOf(node);
    const has = `${node.name} is prepared for ${validators > 0 ? `only ${count(validators, 'validator')}` : 'no validator'}`;
    return problem === null ? has : `${has}: ${problem}`;
  }

  private describeReady({ layer, node, view }: Member): string {
    const readiness = layer === 'cl' ? this.deps.validators.readinessOf(node) : null;
    const words = [
      `${node.name} is healthy`,
      readiness?.validators && ` and prepared for ${count(readiness.validators, 'validator')}`,
      readiness?.isPrepared === null && ' and gets the fee recipients when it takes over',
      view.drained && ', and still drained',
    ];
    return words.filter(Boolean).join('');
  }
}

function isAvailable({ healthy, drained }: NodeView): boolean {
  return healthy && !drained;
}

function namesOf(members: readonly Member[], joint: 'and' | 'or'): string {
  return members.map(({ node }) => node.name).join(` ${joint} `);
}

function count(amount: number, noun: string): string {
  return `${amount} ${noun}${amount === 1 ? '' : 's'}`;
}
