import type { z } from 'zod';
import { buildConfig } from './build-config.js';
import { ConfigError, type LocatedProblem } from './config-error.js';
import type { Config } from './config.js';
import { type Environment, expandVariables } from './expand-variables.js';
import { explainUnknownKey } from './explain-unknown-key.js';
import { findConflicts } from './find-conflicts.js';
import { isTable } from './is-table.js';
import type { KeyPath, Problem } from './problem.js';
import { readToml } from './read-toml.js';
import { flatSchema, tieredSchema } from './schema.js';

const NO_NODES =
  'there is no node; add an [[el.primary]] with name and http_url, or a [[cl]] with name and url';

/** Validates a config's text. Throws a `ConfigError` that lists every problem. */
export function parseConfig(text: string, file: string, env: Environment): Config {
  const toml = readToml(text);
  const { document, values, problems: unset } = expandVariables(toml.document, env);
  if (!isTable(document)) throw new ConfigError(file, toml.problems);

  // A `[cl]` with a node's keys is a `[[cl]]` with too few brackets.
  const { cl } = document;
  const isFlat = Array.isArray(cl) || (isTable(cl) && ('name' in cl || 'url' in cl));
  const result = (isFlat ? flatSchema : tieredSchema).safeParse(document);

  // A value with an unset variable or a syntax error is unknown, so nothing more is said of it.
  const unsetPaths = new Set(unset.map(({ path }) => path.join()));
  const brokenLines = new Set(toml.problems.map(({ line }) => line));
  const invalid = [
    ...(result.error?.issues.flatMap(toProblems) ?? []),
    ...findConflicts(document, toml.lineOf),
  ].filter(({ path }) => !unsetPaths.has(path.join()));
  const problems = [...unset, ...invalid]
    .map(({ path, message }) => ({ line: toml.lineOf(path), key: keyOf(path), message }))
    .filter(({ line }) => !brokenLines.has(line))
    .concat(toml.problems);
  if (!result.success || problems.length > 0) throw new ConfigError(file, inFileOrder(problems));

  const config = buildConfig(result.data, values);
  if (config.el.nodes.length + config.cl.nodes.length === 0) {
    throw new ConfigError(file, [{ line: null, key: '', message: NO_NODES }]);
  }
  return config;
}

function toProblems(issue: z.core.$ZodIssue): Problem[] {
  const path = issue.path.filter((part) => typeof part !== 'symbol');
  return issue.code === 'unrecognized_keys'
    ? issue.keys.map((key) => ({ path: [...path, key], message: explainUnknownKey(path, key) }))
    : [{ path, message: issue.message }];
}

/** What does not look like a key may be a URL or a token in the wrong place, and is not shown. */
function keyOf(path: KeyPath): string {
  return path
    .filter((part) => typeof part === 'string')
    .map((part) => (/^[\w -]{1,40}$/.test(part) ? part : '"…"'))
    .join('.');
}

function inFileOrder(problems: readonly LocatedProblem[]): LocatedProblem[] {
  const distinct = new Map(problems.map((problem) => [JSON.stringify(problem), problem]));
  return [...distinct.values()].sort((a, b) => (a.line ?? 0) - (b.line ?? 0));
}
