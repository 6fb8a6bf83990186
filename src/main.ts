// Runs a command line: it parses the arguments, starts the command, and turns an error into a
// message and an exit code. The executable that calls it is `cli/main.ts`.
import { readFileSync } from 'node:fs';
import { CommandError, FAILED, HELP, MISUSED, parseCommand, type Command } from './cli/args.js';
import { releaseSignals } from './cli/signals.js';
import { ConfigError } from './config/diagnostics.js';
import type { Environment } from './config/load.js';

/** Runs a command line, and gives its exit code. */
export async function runCommand(args: readonly string[], env: Environment): Promise<number> {
  try {
    return await run(parseCommand(args, env), env);
  } catch (error) {
    if (error instanceof ConfigError) {
      console.error(error.message);
      return MISUSED;
    }
    if (error instanceof CommandError) {
      console.error(`vixy: ${error.message}`);
      return error.exitCode;
    }
    console.error(`vixy: this is a bug: ${error instanceof Error ? error.stack : String(error)}`);
    return FAILED;
  }
}

/** Each command loads only its own modules, so that the small ones start at once. */
async function run(command: Command, env: Environment): Promise<number> {
  if (command.name !== 'daemon') releaseSignals();
  switch (command.name) {
    case 'help':
      console.log(HELP);
      return 0;
    case 'version':
      console.log(`vixy ${readVersion()}`);
      return 0;
    case 'daemon': {
      const { runDaemon } = await import('./cli/daemon.js');
      const { configFile, listen, logLevel } = command;
      const logFormat = command.logFormat ?? (process.stdout.isTTY ? 'pretty' : 'json');
      return runDaemon({ configFile, listen, logLevel, logFormat, version: readVersion() });
    }
    case 'check':
      return (await import('./cli/check.js')).runCheck(command, env);
    case 'status':
      return (await import('./cli/remote.js')).runStatus(command, env);
    default:
      return (await import('./cli/remote.js')).runControl(command, env);
  }
}

function readVersion(): string {
  const manifest = readFileSync(new URL('../package.json', import.meta.url), 'utf8');
  return (JSON.parse(manifest) as { version: string }).version;
}
