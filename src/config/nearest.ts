/** The candidate that the fewest edits turn the word into, whatever its case and separators. */
export function nearest(word: string, candidates: readonly string[]): string | undefined {
  return candidates.toSorted((a, b) => difference(word, a) - difference(word, b))[0];
}

/** The nearest candidate, if the word could be a slip for it. */
export function likelyMeant(word: string, candidates: readonly string[]): string | undefined {
  const guess = nearest(word, candidates);
  return guess !== undefined && difference(word, guess) < 0.5 ? guess : undefined;
}

/** From 0 for the same word to 1 for one that has nothing in common. */
function difference(word: string, candidate: string): number {
  const plain = (text: string): string => text.slice(0, 64).toLowerCase().replace(/[-_]/g, '');
  const typed = plain(word);
  const valid = plain(candidate);
  // A key with a word left out or added (`url`, `timeout_ms`) is close, however many edits it is.
  const isPart = typed.length > 2 && (valid.includes(typed) || typed.includes(valid));
  const distance = editDistance(typed, valid) / Math.max(typed.length, valid.length);
  return isPart ? distance / 3 : distance;
}

function editDistance(a: string, b: string): number {
  let previous = Array.from({ length: b.length + 1 }, (_, j) => j);
  for (let i = 0; i < a.length; i++) {
    const row = [i + 1];
    for (let j = 0; j < b.length; j++) {
      const replace = (previous[j] ?? 0) + (a[i] === b[j] ? 0 : 1);
      row.push(Math.min(replace, (previous[j + 1] ?? 0) + 1, (row[j] ?? 0) + 1));
    }
    previous = row;
  }
  return previous[b.length] ?? 0;
}
