// Compares the nodes' fork schedules. A node that lacks an upcoming fork is healthy today and on a
// chain of its own on the day, so the operator is warned while there is time to upgrade it. Nothing
// else follows from it: the proxy cannot tell which schedule is the right one.

import { field } from '../../jsonrpc/json.js';
import type { Node } from '../../pool/pool.js';
import type { LayerDeps } from '../../proxy/deps.js';
import { ClClient } from '../client.js';
import type { ChainSpec } from '../spec.js';
import { asRoot, asUint } from '../values.js';

const REFRESH_MS = 300_000;
/** After a failure, or when the node may have restarted with a new version. */
const RETRY_MS = 10_000;

interface Fork {
  readonly version: string;
  readonly epoch: number;
}

interface Schedule {
  /** Null until the node has told. */
  forks: readonly Fork[] | null;
  askedAt: number;
  isStale: boolean;
  /** The warning that the log has had. */
  logged: string | null;
}

export class ForkSchedules {
  private readonly client: ClClient;
  private schedules = new WeakMap<Node, Schedule>();

  constructor(
    private readonly deps: LayerDeps,
    private readonly spec: ChainSpec,
    private readonly closed: AbortSignal,
  ) {
    this.client = new ClClient(deps);
  }

  /** A probe has reached the node. */
  onProbe(node: Node): void {
    const { clock, pool } = this.deps;
    const schedule = this.scheduleOf(node);
    const isDue = clock.now() - schedule.askedAt >= (schedule.isStale ? RETRY_MS : REFRESH_MS);
    if (isDue && pool.nodes.length > 1) void this.refresh(node, schedule);
  }

  onConnectionLost(node: Node): void {
    this.scheduleOf(node).isStale = true;
  }

  clear(): void {
    this.schedules = new WeakMap();
  }

  /** Names the next upcoming fork that another node has and this one lacks. */
  warningFor(name: string): string | null {
    const { nodes, snapshot } = this.deps.pool;
    const node = nodes.find((one) => one.name === name);
    const own = node && this.scheduleOf(node).forks;
    if (!own) return null;
    const [lacking] = nodes
      .flatMap((other) => (this.scheduleOf(other).forks ?? []).map((fork) => ({ ...fork, other })))
      .filter(({ epoch }) => epoch * this.spec.slots > snapshot.chainHead)
      .filter(({ version, epoch }) => !own.some((f) => f.version === version && f.epoch === epoch))
      .sort((a, b) => a.epoch - b.epoch);
    if (!lacking) return null;
    return `lacks the fork ${lacking.version} at epoch ${lacking.epoch}, which ${lacking.other.name} has`;
  }

  private scheduleOf(node: Node): Schedule {
    const schedule = this.schedules.get(node) ?? {
      forks: null,
      askedAt: -Infinity,
      isStale: true,
      logged: null,
    };
    this.schedules.set(node, schedule);
    return schedule;
  }

  private async refresh(node: Node, schedule: Schedule): Promise<void> {
    const { clock, log, pool } = this.deps;
    schedule.askedAt = clock.now();
    const result = await this.client.get('/eth/v1/config/fork_schedule', {
      origin: 'probe',
      only: node,
      signal: this.closed,
      read: readForks,
    });
    schedule.isStale = !result.ok && !result.error.permanent;
    if (!result.ok) return;
    schedule.forks = result.value;
    await this.spec.load();
    for (const each of pool.nodes) {
      const known = this.scheduleOf(each);
      const warning = this.warningFor(each.name);
      // The warning names another node, which may change while the fork stays the same.
      const fork = warning?.split(',')[0] ?? null;
      if (warning !== null && fork !== known.logged) {
        log.warn(
          { layer: 'cl', node: each.name },
          `${each.name} ${warning}; upgrade it before then`,
        );
      }
      known.logged = fork;
    }
  }
}

/** A fork that has no date yet is listed with the epoch 2^64 - 1, and is left out. */
function readForks(json: unknown): Fork[] | null {
  const list = field(json, 'data');
  if (!Array.isArray(list)) return null;
  return list.slice(-64).flatMap((item) => {
    const version = asRoot(field(item, 'current_version'));
    const epoch = asUint(field(item, 'epoch'));
    return version === null || epoch === null ? [] : { version, epoch };
  });
}
