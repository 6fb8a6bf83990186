const MASK = '[redacted]';

/** Masks every secret in a text, also where the text is JSON and the secret is escaped in it. */
export function createRedact(secrets: readonly string[]): (text: string) => string {
  const forms = [
    ...new Set(secrets.flatMap((secret) => [secret, JSON.stringify(secret).slice(1, -1)])),
  ].filter((form) => form !== '');

  return (text) => {
    // Replacing one secret after another would leave the rest of one that overlaps it.
    let hidden: Uint8Array | null = null;
    for (const form of forms) {
      for (let at = text.indexOf(form); at >= 0; at = text.indexOf(form, at + 1)) {
        hidden ??= new Uint8Array(text.length + 1);
        hidden.fill(1, at, at + form.length);
      }
    }
    if (hidden === null) return text;

    let shown = '';
    let position = 0;
    for (let start = hidden.indexOf(1); start >= 0; start = hidden.indexOf(1, position)) {
      shown += text.slice(position, start) + MASK;
      position = hidden.indexOf(0, start);
    }
    return shown + text.slice(position);
  };
}
