// What runs this process: systemd, which wants to hear of readiness, of a new main process and that
// the event loop still turns, or a container, which ends with its first process.

import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { promisify } from 'node:util';
import type { Environment } from '../config/load.js';
import type { Log } from '../lib/log.js';

const NOTIFY_TIMEOUT_MS = 10_000;

/** Node cannot write to a Unix datagram socket, so systemd's own command does. */
export class Systemd {
  private watchdog: NodeJS.Timeout | undefined;
  private hasFailed = false;

  constructor(
    private readonly env: Environment,
    private readonly log: Log,
  ) {}

  /** This process is the proxy, and serves. Never rejects. */
  lead(): Promise<void> {
    const everyMs = Number(this.env.WATCHDOG_USEC) / 1000 / 3;
    clearInterval(this.watchdog);
    const ping = (): void => void this.tell('WATCHDOG=1');
    if (everyMs > 0) this.watchdog = setInterval(ping, everyMs).unref();
    // The old process's last ping may be a while ago, and the first from here is a while off.
    return this.tell('READY=1', `MAINPID=${process.pid}`, ...(everyMs > 0 ? ['WATCHDOG=1'] : []));
  }

  /** Resolves once systemd watches `pid` in place of this process. Throws if it was not told. */
  async handOn(pid: number): Promise<void> {
    await this.notify(`MAINPID=${pid}`);
    clearInterval(this.watchdog);
  }

  private tell(...assignments: string[]): Promise<void> {
    return this.notify(...assignments).then(
      () => void (this.hasFailed = false),
      ({ message }: Error) => {
        if (!this.hasFailed) this.log.warn({}, message);
        this.hasFailed = true;
      },
    );
  }

  private async notify(...assignments: string[]): Promise<void> {
    if (!this.env.NOTIFY_SOCKET) return;
    try {
      await promisify(execFile)('systemd-notify', assignments, { timeout: NOTIFY_TIMEOUT_MS });
    } catch (error) {
      const { stderr, message } = error as Error & { stderr?: string };
      throw new Error(`cannot notify systemd: ${stderr?.trim() || message.trim()}`, {
        cause: error,
      });
    }
  }
}

export interface Surroundings {
  /** This process is a container's own: its first, or one that was started from outside it. */
  readonly isEntry: boolean;
  readonly pid: number;
  /** The name of this process's parent if that is process 1, and started it. */
  readonly init: string | null;
  readonly env: Environment;
}

/** First processes that exit when their one child does. */
const CONTAINER_INIT =
  /^(tini|docker-init|podman-init|dumb-init|catatonit|(ba|da|a)?sh$|npm|node$)/;

export function readSurroundings(isSuccessor: boolean): Surroundings {
  const { pid, ppid, env } = process;
  const init = ppid === 1 && !isSuccessor ? nameOfInit() : null;
  return { isEntry: pid === 1 || ppid === 0, pid, init, env };
}

function nameOfInit(): string | null {
  try {
    return readFileSync('/proc/1/comm', 'utf8').trim();
  } catch {
    return null;
  }
}

/** Why the end of this process would take a new one with it; null if it would not. */
export function whyNoRestart({ isEntry, pid, init, env }: Surroundings): string | null {
  if (isEntry || CONTAINER_INIT.test(init ?? '')) {
    return 'this is a container, which ends with this process; use a rolling update, which starts a new container before it stops the old one';
  }
  if (env.SYSTEMD_EXEC_PID === String(pid) && !env.NOTIFY_SOCKET) {
    return 'systemd would stop the service when this process ends; give the unit Type=notify and NotifyAccess=all, as the shipped one has, and run "systemctl restart" once';
  }
  return null;
}
