// Formats text for a terminal. Control characters are removed, because the text may come from a
// node.

/** Text from a node or a daemon, on one line and unable to steer the terminal. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\u202a-\u202e\u2066-\u2069]+/gu, ' ');
}

/** The same for a text of several lines. The later ones are indented, to show where they belong. */
export function printableLines(text: string): string {
  return text.split('\n').map(printable).join('\n  ');
}

/** Rows as aligned columns. The last column may be long: nothing is padded to it. */
export function formatTable(rows: readonly (readonly string[])[]): string {
  const cells = rows.map((row) => row.map(printable));
  const widths: number[] = [];
  for (const row of cells) {
    row.forEach((cell, column) => (widths[column] = Math.max(widths[column] ?? 0, cell.length)));
  }
  return cells
    .map((row) => row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join('  '))
    .map((line) => line.trimEnd())
    .join('\n');
}
