type Write = (fields: Record<string, unknown>, message: string) => void;

/** The part of pino that the daemon uses. Secrets are removed where lines are written. */
export interface Log {
  readonly debug: Write;
  readonly info: Write;
  readonly warn: Write;
  readonly error: Write;
}

const MAX_LENGTH = 200;

/** A node's words, fit to be shown: no secret, one line, short. */
export function readable(text: string, redact: (text: string) => string): string {
  // Redacting comes first: a secret that is cut in two would no longer be recognised.
  const safe = redact(text);
  const line = safe.slice(0, MAX_LENGTH).replace(/[\p{C}\s]+/gu, ' ');
  return safe.length > MAX_LENGTH ? `${line}…` : line;
}
