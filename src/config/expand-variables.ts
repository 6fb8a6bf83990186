import { isTable } from './is-table.js';
import type { KeyPath, Problem } from './problem.js';

export type Environment = Readonly<Record<string, string | undefined>>;

export interface Expansion {
  readonly document: unknown;
  /** The values that came from the environment. */
  readonly values: readonly string[];
  readonly problems: readonly Problem[];
}

/** `$${` (a literal `${`), `${NAME}`, or a `${` that starts neither. */
const REFERENCE = /\$\$\{|\$\{(?:([A-Za-z_]\w*)\})?/g;

/** Replaces `${NAME}` in every string of a parsed file. A variable's value is not expanded again. */
export function expandVariables(document: unknown, env: Environment): Expansion {
  const values: string[] = [];
  const problems: Problem[] = [];

  const expandText = (text: string, path: KeyPath): string =>
    text.replace(REFERENCE, (reference, name: string | undefined) => {
      if (reference === '$${') return '${';
      const value = name !== undefined && Object.hasOwn(env, name) ? env[name] : undefined;
      if (value !== undefined) {
        values.push(value);
        return value;
      }
      const message =
        name === undefined
          ? 'has a "${" that names no variable; write ${NAME}, or $${ for the characters themselves'
          : `the environment variable ${name} is not set; set it, or write the value here`;
      problems.push({ path, message });
      return '';
    });

  const expand = (value: unknown, path: KeyPath): unknown => {
    if (typeof value === 'string') return expandText(value, path);
    if (Array.isArray(value)) return value.map((item, index) => expand(item, [...path, index]));
    // No key takes a date, and as an object it could pass for an empty table.
    if (value instanceof Date) return null;
    if (!isTable(value)) return value;
    return Object.fromEntries(
      Object.entries(value).map(([key, item]) => [key, expand(item, [...path, key])]),
    );
  };

  return { document: expand(document, []), values, problems };
}
