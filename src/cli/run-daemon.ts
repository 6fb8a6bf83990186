import { setTimeout as delay } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { Daemon } from '../app.js';
import type { Address, Config } from '../config/config.js';
import { loadConfig } from '../config/load-config.js';
import type { Log } from '../lib/log.js';
import { ListenError } from '../server/listen.js';
import { CommandError, FAILED } from './command-error.js';
import { createLog, type LogFormat } from './create-log.js';
import { RunningConfig } from './running-config.js';

export interface DaemonOptions {
  readonly configFile: string;
  readonly listen: Address | null;
  readonly logLevel: string;
  readonly logFormat: LogFormat;
  readonly version: string;
}

/** Of `shutdown_timeout_ms`, the part that is kept for closing what is left and exiting. */
const EXIT_MARGIN_MS = 200;

/** Runs until SIGTERM or SIGINT, and gives the exit code. */
export async function runDaemon(options: DaemonOptions): Promise<number> {
  // undici's parser is WebAssembly. Optimising it takes 35 MB at start-up, and gains 1% under load.
  setFlagsFromString('--no-wasm-tier-up --no-wasm-dynamic-tiering');
  const load = (): Config => {
    const config = loadConfig(options.configFile, process.env);
    const listen = options.listen ?? config.server.listen;
    return { ...config, server: { ...config.server, listen } };
  };
  const running = new RunningConfig(load());
  const log = createLog(options.logLevel, options.logFormat, running.redact);
  // Node's own report of a crash would not pass through the log's redaction.
  process.on('uncaughtException', (error) => {
    log.error({ stack: error.stack }, `stopping on a bug: ${error.message}`);
    process.exit(FAILED);
  });

  const daemon = new Daemon({ running, load, log, version: options.version });
  const stopSignal = nextStopSignal();
  process.on('SIGHUP', () => void daemon.reload());
  try {
    await daemon.start();
    log.info({}, `shutting down on ${await stopSignal}`);
    await shutDown(daemon, running.get().server.shutdownTimeoutMs, log);
    return 0;
  } catch (error) {
    throw error instanceof ListenError ? new CommandError(FAILED, error.message) : error;
  } finally {
    await daemon.destroy();
  }
}

/** A second signal ends the wait. */
async function shutDown(daemon: Daemon, timeoutMs: number, log: Log): Promise<void> {
  const waitMs = timeoutMs - Math.min(EXIT_MARGIN_MS, timeoutMs / 4);
  const cutShort = await Promise.race([
    daemon.close(),
    nextStopSignal(),
    delay(waitMs, 'server.shutdown_timeout_ms', { ref: false }),
  ]);
  if (cutShort !== undefined) log.warn({}, `requests still in flight are cut off by ${cutShort}`);
}

function nextStopSignal(): Promise<NodeJS.Signals> {
  return new Promise((resolve) => process.on('SIGTERM', resolve).on('SIGINT', resolve));
}
