import type { Problem } from './problem.js';

export interface LocatedProblem {
  /** Null when the problem is with the file as a whole. */
  readonly line: number | null;
  /** As in the docs: `el.primary.http_url`. Empty when no key is at fault. */
  readonly key: string;
  readonly message: Problem['message'];
}

/** A config that cannot be used. The message has one `file:line: key: what to do` per problem. */
export class ConfigError extends Error {
  override readonly name = 'ConfigError';

  constructor(
    readonly file: string,
    readonly problems: readonly LocatedProblem[],
  ) {
    super(
      problems
        .map(({ line, key, message }) =>
          [line === null ? file : `${file}:${line}`, key, message].filter(Boolean).join(': '),
        )
        .join('\n'),
    );
  }
}
