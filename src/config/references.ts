// Expands the references in a config's strings: `${NAME}` and `${NAME:-default}` from the
// environment, and `${file:PATH}` from a file. A default or a path may hold a reference itself. What
// a variable or a file holds is never expanded.
import { resolve } from 'node:path';
import { isTable } from './config.js';
import type { KeyPath, Problem } from './diagnostics.js';
import { readText } from './files.js';

export type Environment = Readonly<Record<string, string | undefined>>;

interface Expansion {
  readonly document: unknown;
  /** The values that came from the environment and from files. */
  readonly values: readonly string[];
  readonly problems: readonly Problem[];
  readonly warnings: readonly Problem[];
}

/** One character of a default or a path, or a whole reference inside one. */
const INNER = String.raw`(?:[^{}]|\{[^{}]*\})`;
/** `$${` (a literal `${`), one of the three forms, or a `${` that starts none. */
const REFERENCE = new RegExp(
  String.raw`\$\$\{|\$\{(?:([A-Za-z_]\w*)(?::-(${INNER}*))?\}|file:(${INNER}+)\})?`,
  'g',
);

const NO_FORM =
  'has a "${" that names no variable; write ${NAME}, ${NAME:-default} or ${file:PATH}, or $${ for the characters themselves';
// The name is not quoted, because it may be part of a password.
const NO_BRACES =
  'seems to name a variable without braces, which is sent as it stands; write ${NAME}';

/** Expands every string of a parsed file. A relative path starts at `folder`. */
export function expandReferences(document: unknown, env: Environment, folder: string): Expansion {
  const values: string[] = [];
  const problems: Problem[] = [];
  const warnings: Problem[] = [];

  const expandText = (text: string, path: KeyPath): string => {
    const found = (value: string): string => (values.push(value), value);
    const fail = (message: string): string => (problems.push({ path, message }), '');
    const replace = (whole: string, name?: string, fallback?: string, file?: string): string => {
      if (whole === '$${') return '${';
      if (file !== undefined) {
        const known = problems.length;
        const place = resolve(folder, expandText(file, path).trim());
        if (problems.length > known) return '';
        const read = readText(place);
        // Editors and `echo` end a file with a line break.
        return read.ok ? found(read.text.trim()) : fail(`${place} cannot be read: ${read.why}`);
      }
      if (name === undefined) return fail(NO_FORM);
      const value = Object.hasOwn(env, name) ? env[name] : undefined;
      if (fallback !== undefined && !value) return found(expandText(fallback, path));
      if (value !== undefined) return found(value);
      return fail(`the environment variable ${name} is not set; set it, or write the value here`);
    };
    return text.replace(REFERENCE, replace);
  };

  const expand = (value: unknown, path: KeyPath): unknown => {
    if (typeof value === 'string') {
      if (goesToNode(path) && lacksBraces(value, env)) warnings.push({ path, message: NO_BRACES });
      return expandText(value, path);
    }
    if (Array.isArray(value)) return value.map((item, index) => expand(item, [...path, index]));
    // No key takes a date, and as an object it could pass for an empty table.
    if (value instanceof Date) return null;
    if (!isTable(value)) return value;
    return Object.fromEntries(
      Object.entries(value).map(([key, item]) => [key, expand(item, [...path, key])]),
    );
  };

  return { document: expand(document, []), values, problems, warnings };
}

function goesToNode(path: KeyPath): boolean {
  return String(path.at(-1)).endsWith('url') || path.at(-2) === 'headers';
}

/** A password may hold a `$`, so only a name in capitals or one that is set counts. */
function lacksBraces(text: string, env: Environment): boolean {
  return [...text.matchAll(/\$\(?([A-Za-z_]\w*)/g)].some(
    ([, name = '']) => name === name.toUpperCase() || Object.hasOwn(env, name),
  );
}
