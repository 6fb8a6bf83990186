// Sets the daemon up as a process: its config, its log and its parts. `lifecycle.ts` runs it.
import { setFlagsFromString } from 'node:v8';
import { pino } from 'pino';
import { App } from '../app.js';
import type { Address, Config } from '../config/config.js';
import { loadConfig } from '../config/load.js';
import { RunningConfig } from '../config/reload.js';
import type { Log } from '../lib/log.js';
import { fitConnections, readMaxFiles } from '../server/descriptors.js';
import type { Link } from '../server/handover/link.js';
import { ListenError } from '../server/ports.js';
import { InUseError } from '../state/lock.js';
import { preloadState } from '../state/open.js';
import { CommandError, FAILED } from './args.js';
import { Lifecycle } from './lifecycle.js';
import { findPredecessor } from './predecessor.js';
import { Systemd } from './supervisor.js';
import { printableLines } from './terminal.js';

export interface DaemonOptions {
  readonly configFile: string;
  readonly listen: Address | null;
  readonly logLevel: string;
  readonly logFormat: LogFormat;
  readonly version: string;
}

/** Runs until it is stopped or replaced, and gives the exit code. */
export async function runDaemon(options: DaemonOptions): Promise<number> {
  const predecessor = findPredecessor();
  try {
    return await run(options, predecessor);
  } catch (error) {
    await predecessor?.tell('failed', { reason: (error as Error).message });
    const isTaken = error instanceof ListenError || error instanceof InUseError;
    throw isTaken ? new CommandError(FAILED, error.message) : error;
  }
}

async function run(options: DaemonOptions, predecessor: Link | null): Promise<number> {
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
    void predecessor?.tell('failed', { reason: running.redact(`a bug: ${error.message}`) });
    process.exit(FAILED);
  });

  await preloadState(running.get().state);
  const { version, configFile } = options;
  const app = new App({
    running,
    load,
    log,
    maxFiles,
    version,
    restart: () => lifecycle.restart(),
    onReload: () => lifecycle.onReload(),
  });
  const lifecycle: Lifecycle = new Lifecycle({
    app,
    config: running.get,
    configFile,
    log,
    predecessor,
    redact: running.redact,
    systemd: new Systemd(process.env, log),
    version,
  });
  try {
    return await lifecycle.run();
  } finally {
    await app.destroy();
  }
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
