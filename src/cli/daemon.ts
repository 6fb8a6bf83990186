// Runs the daemon as a process: it loads the config, sets up the log, reloads on SIGHUP, and shuts
// down on SIGTERM or SIGINT.
import { setTimeout as delay } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { pino } from 'pino';
import { App } from '../app.js';
import type { Address, Config } from '../config/config.js';
import { loadConfig } from '../config/load.js';
import { RunningConfig } from '../config/reload.js';
import type { Log } from '../lib/log.js';
import { fitConnections, readMaxFiles } from '../server/descriptors.js';
import { ListenError } from '../server/server.js';
import { CommandError, FAILED } from './args.js';
import { printableLines } from './terminal.js';

export interface DaemonOptions {
  readonly configFile: string;
  readonly listen: Address | null;
  readonly logLevel: string;
  readonly logFormat: LogFormat;
  readonly version: string;
}

/** The last part of `shutdown_timeout_ms` is reserved for closing connections and exiting. */
const EXIT_MARGIN_MS = 200;

/** Runs until SIGTERM or SIGINT, and gives the exit code. */
export async function runDaemon(options: DaemonOptions): Promise<number> {
  // undici's parser is WebAssembly. Optimising it takes 35 MB at start-up, and gains 1% under load.
  setFlagsFromString('--no-wasm-tier-up --no-wasm-dynamic-tiering');
  const maxFiles = readMaxFiles();
  const load = (): Config => {
    const config = fitConnections(loadConfig(options.configFile, process.env), maxFiles);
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

  const app = new App({ running, load, log, maxFiles, version: options.version });
  const stopSignal = nextStopSignal();
  process.on('SIGHUP', () => void app.reload());
  try {
    await app.start();
    log.info({}, `shutting down on ${await stopSignal}`);
    await shutDown(app, running.get().server.shutdownTimeoutMs, log);
    return 0;
  } catch (error) {
    throw error instanceof ListenError ? new CommandError(FAILED, error.message) : error;
  } finally {
    await app.destroy();
  }
}

/** A second signal ends the wait. */
async function shutDown(app: App, timeoutMs: number, log: Log): Promise<void> {
  const waitMs = timeoutMs - Math.min(EXIT_MARGIN_MS, timeoutMs / 4);
  const cutShort = await Promise.race([
    app.close(),
    nextStopSignal(),
    delay(waitMs, 'server.shutdown_timeout_ms', { ref: false }),
  ]);
  if (cutShort !== undefined) log.warn({}, `requests still in flight are cut off by ${cutShort}`);
}

function nextStopSignal(): Promise<NodeJS.Signals> {
  return new Promise((resolve) => process.on('SIGTERM', resolve).on('SIGINT', resolve));
}

type LogFormat = 'json' | 'pretty';

interface LogLine {
  readonly time: string;
  readonly level: string;
  readonly msg?: string;
  readonly layer?: string;
  readonly node?: string | null;
  readonly stack?: string;
  readonly err?: { readonly stack?: string };
}

/** Every line passes `redact` on its way out, whatever wrote it. */
export function createLog(level: string, format: LogFormat, redact: (text: string) => string): Log {
  const options = {
    level,
    base: null,
    timestamp: pino.stdTimeFunctions.isoTime,
    formatters: { level: (label: string) => ({ level: label }) },
  };
  return pino(options, {
    write: (line) => process.stdout.write(redact(format === 'json' ? line : pretty(line))),
  });
}

/** The message is a whole sentence, so most fields are left to the JSON form. */
function pretty(line: string): string {
  const {
    time,
    level,
    msg = '',
    layer,
    node,
    err,
    stack = err?.stack,
  } = JSON.parse(line) as LogLine;
  const where = layer === undefined ? '' : `${layer}: `;
  const who = node && !msg.includes(node) ? ` (node ${node})` : '';
  const text = `${where}${msg}${who}${stack ? `\n${stack}` : ''}`;
  return `${time} ${level.toUpperCase().padEnd(5)} ${printableLines(text)}\n`;
}
