const PLAIN = /^(?:\/[\w-]+)+$/;
const MAX_DECODINGS = 3;

/**
 * A beacon path as any server behind the proxy may come to read it: decoded, in lower case, without
 * parameters or a final slash. Null if one might read it as leaving the node's base path.
 */
export function canonicalBeaconPath(target: string): string | null {
  const mark = target.indexOf('?');
  const path = mark < 0 ? target : target.slice(0, mark);
  if (target.includes('#')) return null;
  if (PLAIN.test(path)) return path.toLowerCase();

  const segments = path.split('/').slice(1);
  if (segments.at(-1) === '') segments.pop();
  const names = segments.map(readSegment);
  return names.includes(null) ? null : `/${names.join('/')}`;
}

function readSegment(segment: string): string | null {
  let text = segment;
  // Each gateway on the way may decode once more.
  for (let round = 0; text.includes('%'); round++) {
    if (round === MAX_DECODINGS) return null;
    try {
      text = decodeURIComponent(text);
    } catch {
      return null;
    }
  }
  if (/[/\\?#]|[^\x21-\x7e]/.test(text)) return null;
  // Java servers drop what follows a semicolon.
  const name = text.split(';')[0] ?? '';
  return /^\.*$/.test(name) ? null : name.toLowerCase();
}
