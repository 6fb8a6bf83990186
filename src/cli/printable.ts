/** Text from a node or a daemon, on one line and unable to steer the terminal. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\u202a-\u202e\u2066-\u2069]+/gu, ' ');
}

/** The same for a text of several lines. The later ones are indented, to show where they belong. */
export function printableLines(text: string): string {
  return text.split('\n').map(printable).join('\n  ');
}
