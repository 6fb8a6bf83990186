// Matches method names and beacon paths against the config's allow and deny lists.

/**
 * Whether a whole text matches any of the patterns, where `*` stands for any run of characters.
 * The text is a client's, so this never backtracks as a regular expression would.
 */
export function compilePatterns(patterns: readonly string[]): (text: string) => boolean {
  const exact = new Set(patterns.filter((pattern) => !pattern.includes('*')));
  const wild = patterns.filter((pattern) => pattern.includes('*')).map(compileWildcard);
  return (text) => exact.has(text) || wild.some((matches) => matches(text));
}

function compileWildcard(pattern: string): (text: string) => boolean {
  const [first = '', ...middle] = pattern.split('*');
  const last = middle.pop() ?? '';
  return (text) => {
    if (!text.startsWith(first) || !text.endsWith(last)) return false;
    let position = first.length;
    for (const part of middle) {
      // The earliest place leaves the most room for the later parts.
      const found = text.indexOf(part, position);
      if (found < 0) return false;
      position = found + part.length;
    }
    return position <= text.length - last.length;
  };
}
