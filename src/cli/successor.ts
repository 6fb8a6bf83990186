// The old process's side of a restart. It starts the installed version, and gives it the state, the
// ports and the connections. Until the last step this process goes on accepting, so that a new one
// that fails at any point only has to be ended. Afterwards this one serves what could not move.

import { execFile, spawn, type ChildProcess } from 'node:child_process';
import { basename } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import type { App } from '../app.js';
import type { Config } from '../config/config.js';
import type { Log } from '../lib/log.js';
import { Departures } from '../server/handover/departures.js';
import { handleOf, Link, LinkClosed, timedOut } from '../server/handover/link.js';
import { FORMATS, type Calls } from '../server/handover/protocol.js';
import { openPorts, stopAccepting } from '../server/ports.js';
import { SUCCESSOR_MARK } from './predecessor.js';
import type { Systemd } from './supervisor.js';

/** The restart is complete after so long, and connections that are still here move afterwards. */
const MOVE_MS = 10_000;
const RETRY_MS = { first: 100, max: 5000 };
const CHECK_TIMEOUT_MS = 10_000;

type Hello = Parameters<Calls['hello']>[0];

export interface SuccessorDeps {
  readonly app: App;
  readonly config: () => Config;
  readonly configFile: string;
  readonly log: Log;
  readonly systemd: Systemd;
}

export interface HandedOver {
  readonly pid: number;
  readonly version: string;
  readonly moved: number;
  readonly stayed: number;
}

/** Node and the script as they were named, not as they were resolved: a link may have moved since. */
function installed(): { node: string; script: string[] } {
  const { argv0, execPath, execArgv, argv } = process;
  const node = basename(argv0).startsWith('node') ? argv0 : execPath;
  return { node, script: [...execArgv, ...argv.slice(1, 2)] };
}

export class Successor {
  readonly link: Link;
  private readonly child: ChildProcess;
  /** How it ended, in words. */
  private readonly ended: Promise<string>;
  private reported: string | null = null;
  private hasGreeted = false;
  private hasState = false;
  private isInterrupted = false;
  private departures: Departures | null = null;
  private moving = Promise.resolve();

  constructor(private readonly deps: SuccessorDeps) {
    const { node, script } = installed();
    const child = spawn(node, [...script, ...process.argv.slice(2)], {
      env: { ...process.env, [SUCCESSOR_MARK]: '1' },
      stdio: ['ignore', 'inherit', 'inherit', 'ipc'],
    });
    this.child = child;
    this.ended = new Promise((resolve) => {
      child.on('error', ({ message }) => resolve(`cannot run ${node}: ${message}`));
      child.on('exit', (code, signal) => {
        resolve(`the new process ended ${signal ? `on ${signal}` : `with exit code ${code}`}`);
      });
    });
    this.link = new Link(child, () => deps.config().server.restartTimeoutMs);
    this.link.on('failed', ({ reason }) => void (this.reported = reason));
  }

  /** Throws an error that says why, once this process is on its own again. */
  async handOver(): Promise<HandedOver> {
    const { app, log, systemd } = this.deps;
    const { link } = this;
    const { pid = 0 } = this.child;
    if (pid !== 0) log.info({ new_pid: pid }, `restart: process ${pid} is starting`);
    try {
      const { version, formats } = await this.greeting();
      if (formats.steps !== FORMATS.steps) {
        throw new Error(
          `version ${version} cannot take over from this one; stop and start the proxy`,
        );
      }
      await link.call('prepare', app.transfer.preview());
      this.hasState = true;
      await app.transfer.give(link.channel, (contents) => link.call('state', { contents }));
      await this.givePorts();

      const departures = new Departures(link, formats, app.connections);
      this.departures = departures;
      app.server.endKeepAlive();
      this.moving = this.isInterrupted ? this.moving : departures.moveAll();
      await Promise.race([this.moving, delay(MOVE_MS, null, { ref: false })]);

      await link.call('lead', null);
      await systemd.handOn(pid);
      if (!link.isOpen) throw new LinkClosed();
      app.ports.forEach(stopAccepting);
      return { pid, version, moved: departures.moved, stayed: departures.remaining };
    } catch (error) {
      throw new Error(await this.callOff(error as Error), { cause: error });
    }
  }

  /** The proxy is to stop. A new process that may have clients already completes the hand-over. */
  interrupt(): void {
    this.isInterrupted = true;
    this.departures?.stop();
    if (!this.hasState) this.child.kill('SIGKILL');
  }

  /** Goes on moving what can move, until nothing is left or `signal` aborts. */
  async moveTheRest(signal: AbortSignal): Promise<void> {
    const { departures, link } = this;
    const { app, log } = this.deps;
    signal.addEventListener('abort', () => departures?.stop());
    const isNeeded = (): boolean => !signal.aborted && app.server.connectionCount > 0;
    try {
      await this.moving;
      for (let ms = RETRY_MS.first; isNeeded(); ms = Math.min(2 * ms, RETRY_MS.max)) {
        await delay(ms, null, { ref: false });
        if (isNeeded()) await (this.moving = departures?.moveAll() ?? this.moving);
      }
    } catch (error) {
      if (link.isOpen) log.warn({}, `connections stay here: ${(error as Error).message}`);
      while (isNeeded()) await delay(RETRY_MS.first);
    }
  }

  /** Lets this process end while the new one runs. */
  release(): void {
    this.child.unref();
    this.child.channel?.unref();
  }

  private greeting(): Promise<Hello> {
    const ms = this.deps.config().server.restartTimeoutMs;
    return new Promise((resolve, reject) => {
      setTimeout(() => reject(timedOut("the new process's start", ms)), ms).unref();
      void this.ended.then(() => reject(new LinkClosed()));
      this.link.on('hello', (hello) => {
        this.hasGreeted = true;
        resolve(hello);
      });
    });
  }

  private async givePorts(): Promise<void> {
    const { ports } = this.deps.app;
    for (const { name, address, server } of ports) {
      await this.link.call('port', { name, address }, handleOf(server) ?? undefined);
    }
    for (;;) {
      const { blockedBy } = await this.link.call('listen', null);
      const port = ports.find(({ name }) => name === blockedBy);
      if (port === undefined) return;
      stopAccepting(port);
    }
  }

  /** Ends the new process, takes back what it was given, and gives the reason. */
  private async callOff(error: Error): Promise<string> {
    const { app, log, systemd } = this.deps;
    const hasEnded = error instanceof LinkClosed;
    this.departures?.stop();
    this.moving.catch(() => {});
    // One that is on its way out gets a moment, so that its own exit code shows.
    if (hasEnded) await Promise.race([this.ended, delay(1000)]);
    this.child.kill('SIGKILL');
    const end = await this.ended;
    if (this.hasState) {
      app.server.keepsAlive = true;
      await openPorts(app.ports).catch(({ message }: Error) => log.error({}, message));
      await app.transfer.takeBack();
      await systemd.lead();
    }
    if (this.isInterrupted) return 'the proxy is shutting down';
    if (!hasEnded) return error.message;
    const isUnexplained = this.reported === null && !this.hasGreeted && this.child.exitCode;
    return this.reported ?? (isUnexplained ? `${end}: ${await this.diagnose()}` : end);
  }

  /** What it printed went to the log, so the installed version is run once more to see that. */
  private diagnose(): Promise<string> {
    const { node, script } = installed();
    const args = [...script, 'check', '--config', this.deps.configFile];
    return new Promise((resolve) => {
      execFile(node, args, { timeout: CHECK_TIMEOUT_MS }, (error, _stdout, stderr) => {
        const lines = stderr.trim().split('\n');
        const said = lines.find((line) => /^\w*Error\b|this is a bug/.test(line)) ?? lines[0];
        resolve((error && said) || 'see the log; a version before 0.2.0 cannot take over');
      });
    });
  }
}
