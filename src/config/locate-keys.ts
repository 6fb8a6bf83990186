import { parse } from 'smol-toml';
import type { KeyPath } from './problem.js';

interface Token {
  readonly text: string;
  readonly line: number;
}

const TOKEN = new RegExp(
  [
    /#[^\n]*/,
    /"""(?:\\[^]|[^\\])*?"{3,5}/,
    /'''[^]*?'{3,5}/,
    /"(?:\\.|[^"\\])*"/,
    /'[^']*'/,
    /[^\s"'#=.,[\]{}]+/,
    /[=.,[\]{}\n]/,
  ]
    .map(({ source }) => source)
    .join('|'),
  'g',
);

/**
 * Finds the lines of a valid TOML text's keys, which smol-toml does not keep. For a path that the
 * text lacks, the answer is the line of the closest table around it, or null.
 */
export function locateKeys(text: string): (path: KeyPath) => number | null {
  const tokens = tokenize(text);
  const lines = new Map<string, number>();
  const lastIndexes = new Map<string, number>();
  let position = 0;

  const peek = (): string => tokens[position]?.text ?? '';
  const take = (expected: string): boolean => peek() === expected && ++position > 0;
  const currentLine = (): number => tokens[position]?.line ?? 1;
  const note = (path: KeyPath, line: number): void => {
    for (let length = path.length; length > 0; length--) {
      const id = JSON.stringify(path.slice(0, length));
      if (lines.has(id)) return;
      lines.set(id, line);
    }
  };

  const readKey = (): string[] => {
    const parts: string[] = [];
    do parts.push(unquote(tokens[position++]?.text ?? ''));
    while (take('.'));
    return parts;
  };

  const readHeader = (line: number): KeyPath => {
    const isList = take('[');
    const parts = readKey();
    const path: (string | number)[] = [];
    parts.forEach((part, depth) => {
      const id = JSON.stringify([...path, part]);
      const isNewItem = isList && depth === parts.length - 1;
      if (isNewItem) lastIndexes.set(id, (lastIndexes.get(id) ?? -1) + 1);
      const index = lastIndexes.get(id);
      path.push(...(index === undefined ? [part] : [part, index]));
    });
    position += isList ? 2 : 1;
    note(path, line);
    return path;
  };

  const readPair = (table: KeyPath): void => {
    const line = currentLine();
    const path = [...table, ...readKey()];
    note(path, line);
    take('=');
    readValue(path);
  };

  const readItems = (close: string, readItem: (index: number) => void): void => {
    let index = 0;
    while (position < tokens.length && !take(close)) {
      if (!take(',') && !take('\n')) readItem(index++);
    }
  };

  const readValue = (path: KeyPath): void => {
    note(path, currentLine());
    if (take('[')) readItems(']', (index) => readValue([...path, index]));
    else if (take('{')) readItems('}', () => readPair(path));
    else
      do position++;
      while (!['', '\n', ',', ']', '}'].includes(peek()));
  };

  let table: KeyPath = [];
  while (position < tokens.length) {
    const line = currentLine();
    if (take('[')) table = readHeader(line);
    else if (!take('\n')) readPair(table);
  }

  const lineOf = (path: KeyPath): number | null =>
    path.length === 0 ? null : (lines.get(JSON.stringify(path)) ?? lineOf(path.slice(0, -1)));
  return lineOf;
}

function tokenize(source: string): Token[] {
  const tokens: Token[] = [];
  let line = 1;
  for (const [text] of source.matchAll(TOKEN)) {
    if (!text.startsWith('#')) tokens.push({ text, line });
    line += text.split('\n').length - 1;
  }
  return tokens;
}

function unquote(key: string): string {
  return /^["']/.test(key) ? (Object.keys(parse(`${key} = 0`))[0] ?? key) : key;
}
