import { constants } from 'node:os';

/**
 * Turns each way of being stopped into an ordinary exit, which takes the children along. A signal
 * sent to npm alone ends only the shell in between, so losing the parent counts as well.
 */
export function exitOnSignals(exitCode = (signal: number): number => 128 + signal): void {
  const exit = (signal: NodeJS.Signals): never => process.exit(exitCode(constants.signals[signal]));
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT']) process.on(signal, exit);
  const parent = process.ppid;
  setInterval(() => process.ppid === parent || exit('SIGHUP'), 250).unref();
}
