/** The command ran and did not succeed: a port is taken, a probe failed, the daemon said no. */
export const FAILED = 1;
/** The command line or the config is wrong. */
export const MISUSED = 2;

/** Ends a command with a message for the user, and no stack trace. */
export class CommandError extends Error {
  override readonly name = 'CommandError';

  constructor(
    readonly exitCode: typeof FAILED | typeof MISUSED,
    message: string,
  ) {
    super(message);
  }
}
