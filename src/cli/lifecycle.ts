// A daemon process from its start to its end. It starts afresh or takes over from an old process,
// serves, and then either stops or is replaced. A replaced process lingers while it has clients, and
// hears of each reload and of the proxy's stop from the process that replaced it.

import { setTimeout as delay } from 'node:timers/promises';
import type { RestartResult } from '../ops/admin.js';
import type { Link } from '../server/handover/link.js';
import { FAILED } from './args.js';
import { takeOver } from './predecessor.js';
import { releaseSignals } from './signals.js';
import { Successor, type HandedOver, type SuccessorDeps } from './successor.js';
import { readSurroundings, whyNoRestart } from './supervisor.js';

/** The last part of `shutdown_timeout_ms` is reserved for closing connections and exiting. */
const EXIT_MARGIN_MS = 200;

export interface LifecycleDeps extends SuccessorDeps {
  readonly predecessor: Link | null;
  readonly redact: (text: string) => string;
  readonly version: string;
}

interface Stop {
  /** Follows "shutting down" in the log. */
  readonly why: string;
  /** The proxy as a whole stops, so a balancer gets `shutdown_delay_ms` to notice. */
  readonly isAnnounced: boolean;
  readonly exitCode?: number;
}

const NOT_NOW = {
  starting: 'the last restart is not complete yet',
  restarting: 'a restart is under way',
  lingering: 'this process has been replaced; ask again on a new connection',
  stopping: 'the proxy is shutting down',
};

export class Lifecycle {
  private phase: 'serving' | keyof typeof NOT_NOW = 'starting';
  private successor: Successor | null = null;
  private restarting: Promise<unknown> = Promise.resolve();
  /** The config was reloaded after the new process may have read it. */
  private isReloadOwed = false;
  private readonly stopped = new AbortController();
  /** Aborts when the shutdown may wait no longer. */
  private readonly cutOff = new AbortController();
  private readonly obstacle: string | null;

  constructor(private readonly deps: LifecycleDeps) {
    this.obstacle = whyNoRestart(readSurroundings(deps.predecessor !== null));
  }

  /** Gives the exit code. Throws a ListenError. */
  async run(): Promise<number> {
    const { app, log, predecessor, systemd, version } = this.deps;
    predecessor?.on('reload', () => this.reloadFor(this.successor?.link));
    predecessor?.on('stop', () => this.stop({ why: 'with the old process', isAnnounced: true }));
    // Until it has taken over, a stop signal simply ends this process, and the old one goes on.
    if (predecessor) await takeOver(predecessor, app, version);
    this.stopOnSignals();
    if (!predecessor) await app.start();
    if (this.phase === 'starting') this.phase = 'serving';
    void systemd.lead();
    releaseSignals({ SIGHUP: () => void app.reload(), SIGUSR2: () => void this.restart() });

    const { why, isAnnounced, exitCode = 0 } = await reasonOf<Stop>(this.stopped.signal);
    log.info({}, `shutting down ${why}`);
    await this.shutDown(isAnnounced);
    this.successor?.release();
    return exitCode;
  }

  /** Resolves once a new process has taken over, or has been given up. */
  async restart(): Promise<RestartResult> {
    const obstacle = this.obstacle ?? (this.phase === 'serving' ? null : NOT_NOW[this.phase]);
    if (obstacle !== null) {
      const message = `no restart: ${obstacle}`;
      this.deps.log.warn({}, message);
      return { outcome: 'refused', message };
    }
    this.phase = 'restarting';
    this.isReloadOwed = false;
    return (this.restarting = this.handOver());
  }

  /** This process has reloaded on its own signal or route, so the others follow. */
  onReload(): void {
    void this.deps.predecessor?.tell('reload', null);
    if (this.phase === 'restarting') this.isReloadOwed = true;
    else void this.successor?.link.tell('reload', null);
  }

  private async handOver(): Promise<RestartResult> {
    const { log, redact } = this.deps;
    try {
      const successor = (this.successor = new Successor(this.deps));
      const outcome = await successor.handOver();
      const { pid, version, moved, stayed } = outcome;
      const message = describe(outcome);
      log.info({ new_pid: pid, version, moved, stayed }, `restart: ${message}`);
      if (this.stopped.signal.aborted) await successor.link.tell('stop', null);
      else void this.linger(successor, stayed);
      return { outcome: 'done', message, pid, moved, stayed };
    } catch (error) {
      this.successor = null;
      if (this.phase === 'restarting') this.phase = 'serving';
      const message = redact(
        `restart failed, the old process goes on: ${(error as Error).message}`,
      );
      log.error({}, message);
      return { outcome: 'failed', message };
    }
  }

  private async linger(successor: Successor, stayed: number): Promise<void> {
    const { app, config, predecessor, systemd } = this.deps;
    const { link } = successor;
    this.phase = 'lingering';
    link.on('reload', () => this.reloadFor(predecessor));
    link.on('stop', () => this.stop({ why: 'with the new process', isAnnounced: true }));
    void link.closed.then(async () => {
      if (this.stopped.signal.aborted) return this.cutOff.abort('the end of the new process');
      // systemd may not notice the end of a process that is not its child.
      await systemd.lead();
      this.stop({ why: 'because the new process has ended', isAnnounced: false, exitCode: FAILED });
    });
    if (this.isReloadOwed) void link.tell('reload', null);
    // The clients that stay are judged by the new config too.
    if (stayed > 0 || config().server.tlsCert !== null) await app.reload({ isPassedOn: true });

    // An older process reaches the state through this one, so this one outlasts it. Until its end
    // it may also pass on connections, which then have to move once more.
    const moveTheRest = (): Promise<void> => successor.moveTheRest(this.stopped.signal);
    const emptied = Promise.all([moveTheRest(), predecessor?.closed]).then(moveTheRest);
    const why = await Promise.race([
      emptied.then(() => 'the old process, which has no client left'),
      delay(config().server.lingerMs, 'the old process after server.linger_ms', { ref: false }),
    ]);
    this.stop({ why, isAnnounced: false });
  }

  /** Another process has reloaded. `next` is the one on the other side of this one. */
  private reloadFor(next: Link | null | undefined): void {
    void this.deps.app.reload({ isPassedOn: true });
    void next?.tell('reload', null);
  }

  /** A second signal ends the wait. */
  private stopOnSignals(): void {
    let signals = 0;
    const onSignal = (signal: NodeJS.Signals): void => {
      if (signals++ > 0) this.cutOff.abort(signal);
      else this.stop({ why: `on ${signal}`, isAnnounced: true });
    };
    process.on('SIGTERM', onSignal).on('SIGINT', onSignal);
  }

  private stop(stop: Stop): void {
    if (this.phase === 'restarting') this.successor?.interrupt();
    this.phase = 'stopping';
    this.stopped.abort(stop);
  }

  private async shutDown(isAnnounced: boolean): Promise<void> {
    const { app, config, log, predecessor } = this.deps;
    const { shutdownDelayMs, shutdownTimeoutMs: timeoutMs } = config().server;
    const delayMs = isAnnounced ? shutdownDelayMs : 0;
    const waitMs = delayMs + timeoutMs - Math.min(EXIT_MARGIN_MS, timeoutMs / 4);
    const close = async (): Promise<void> => {
      app.announceShutdown();
      void predecessor?.tell('stop', null);
      if (delayMs > 0) await delay(delayMs, null, { ref: false });
      await this.restarting;
      await Promise.all([app.close(), predecessor?.closed]);
      await app.store.saved();
    };
    const cutShort = await Promise.race([
      close(),
      reasonOf<string>(this.cutOff.signal),
      delay(waitMs, 'server.shutdown_timeout_ms', { ref: false }),
    ]);
    if (cutShort !== undefined) log.warn({}, `requests still in flight are cut off by ${cutShort}`);
  }
}

function reasonOf<T>(signal: AbortSignal): Promise<T> {
  return new Promise((resolve) => {
    if (signal.aborted) resolve(signal.reason as T);
    else signal.addEventListener('abort', () => resolve(signal.reason as T));
  });
}

function describe({ pid, version, moved, stayed }: HandedOver): string {
  const count = moved === 1 ? '1 socket or stream' : `${moved} sockets and streams`;
  const rest = stayed > 0 ? `, and the old process still serves ${stayed}` : '';
  return `process ${pid} has taken over, with version ${version}; ${count} moved${rest}`;
}
