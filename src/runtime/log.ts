type Write = (fields: Record<string, unknown>, message: string) => void;

/** The part of pino that the daemon uses. Secrets are removed where lines are written. */
export interface Log {
  readonly debug: Write;
  readonly info: Write;
  readonly warn: Write;
  readonly error: Write;
}
