// Parses TOML with smol-toml, and adds two things that the library lacks: advice for every syntax
// error in a file, and the line on which each key stands.
import { parse, TomlError } from 'smol-toml';
import type { KeyPath, LocatedProblem } from './diagnostics.js';

interface TomlFile {
  /** Null when a syntax error leaves the rest of the file unreadable. */
  readonly document: unknown;
  readonly lineOf: (path: KeyPath) => number | null;
  readonly problems: readonly LocatedProblem[];
}

const MAX_SYNTAX_PROBLEMS = 50;
const REDEFINED = 'trying to redefine';

/**
 * Parses TOML. smol-toml stops at its first error, so a broken `key = value` line is replaced by a
 * placeholder and the text is parsed again. The operator then learns of every mistake in one run.
 */
export function readToml(text: string): TomlFile {
  // Pasting from a web page or a chat brings no-break spaces into indentation and around `=`.
  const lines = text
    .replace(/^\uFEFF/, '')
    .split(/\r\n?|\n/)
    .map((line) => line.replace(/^[\s\w.=[\]-]*/, (start) => start.replace(/\u00a0/g, ' ')));
  const problems: LocatedProblem[] = [];

  while (problems.length < MAX_SYNTAX_PROBLEMS) {
    const source = lines.join('\n');
    try {
      const document = parse(source, { integersAsBigInt: 'asNeeded', maxDepth: 16 });
      return { document, lineOf: locateKeys(source), problems };
    } catch (error) {
      if (!(error instanceof TomlError)) throw error;
      if (problems.some(({ line }) => line === error.line)) break;
      const line = lines[error.line - 1] ?? '';
      // Only the first line of the message is safe: the rest quotes the file, secrets and all.
      const cause = error.message.split('\n', 1)[0]?.replace('Invalid TOML document: ', '') ?? '';
      // Lower case only: a stray base64 token ends in `=`, and would pass for a key.
      const key = /^\s*([a-z_][a-z_.]{0,39})\s*[=:](?!=|\/\/)/.exec(line)?.[1] ?? '';
      problems.push({
        line: error.line,
        key,
        message: `invalid TOML at column ${error.column}: ${explain(cause, line)}`,
      });
      if (key === '') break;
      lines[error.line - 1] = cause.startsWith(REDEFINED) ? '' : `${key} = 0`;
    }
  }
  return { document: null, lineOf: () => null, problems };
}

function explain(cause: string, line: string): string {
  if (/[“”„‘’«»]/.test(line)) return 'these are curly quotes; write straight quotes (")';
  if (/[\u00a0\u2000-\u200f\u202f\u3000\uFEFF]/.test(line)) {
    return 'the line has an invisible character or a no-break space; type it again';
  }
  if (/^\s*(\/\/|;)/.test(line)) return 'a comment starts with #';
  if (/^\s*```/.test(line))
    return 'this is a Markdown fence; remove it, and the one that closes it';
  if (cause.startsWith(REDEFINED)) return explainRepeat(line);
  if (/^\s*\[/.test(line)) return `${cause}; write a table as [server], a node as [[el.primary]]`;
  if (/^\s*(- )?[\w.-]+\s*:/.test(line) || !line.includes('=')) {
    return `${cause}; write key = value, and check the quotes, commas and brackets before it`;
  }
  if (/=\s*(#.*)?$/.test(line)) return 'the value is missing; write one, or remove the line';
  if (/=\s*(true|false|yes|no|on|off)\s*(#.*)?$/i.test(line)) {
    return 'write true or false, in lower case';
  }
  if (/=\s*\d[\d,. _]*[a-z]{0,3}\s*(#.*)?$/i.test(line) && !/(\.\d+){3}/.test(line)) {
    return 'write a number in plain digits, with no unit, comma or leading zero, such as 30000';
  }
  if (/=\s*[^\s"'[{]/.test(line) && !/=\s*["'[{]/.test(line)) {
    return 'put the value in straight quotes (")';
  }
  return `${cause}; check the quotes, commas and brackets here and on the line before`;
}

function explainRepeat(line: string): string {
  const node = /^\s*\[+\s*((?:el|cl)\.(?:primary|backup)|cl)\s*\]/.exec(line)?.[1];
  if (node !== undefined) {
    const mixing = node.startsWith('cl') ? ', and do not mix [[cl]] with [[cl.primary]]' : '';
    return `write [[${node}]], with double brackets, above every node${mixing}`;
  }
  return /^\s*\[/.test(line)
    ? 'this table is already defined; merge the two'
    : 'this key is already set in its table; remove one, or start a new node with its [[header]]';
}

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
