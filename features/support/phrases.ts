// The shared steps are sentences with slots, such as "{nodes} answer {traffic} with {answer}". Each
// slot is a table of phrases, so a new kind of fault or request is a new row, not a new step.
import { defineParameterType } from '@cucumber/cucumber';

/** One or more quoted words: `"a", "b" and "c"`. */
export const NAMES = '"[^"]*"(?:(?:, | and )"[^"]*")*';

export const namesIn = (list: string): string[] =>
  list.split('"').filter((_, index) => index % 2 === 1);

/** A regular expression, and what a text that matches it means. A group that is absent is ''. */
export type Phrase<T> = readonly [pattern: string, read: (...groups: string[]) => T];

/** The alternatives of a table as one pattern, without groups. */
export const patternOf = (phrases: readonly Phrase<unknown>[]): string =>
  phrases.map(([pattern]) => pattern.replace(/(?<!\\)\((?!\?)/g, '(?:')).join('|');

export function readPhrase<T>(phrases: readonly Phrase<T>[], text: string): T {
  for (const [pattern, read] of phrases) {
    const groups = new RegExp(`^(?:${pattern})$`).exec(text)?.slice(1);
    if (groups) return read(...groups.map((group) => group ?? ''));
  }
  throw new Error(`no phrase matches "${text}"`);
}

/** Makes `{name}` stand for any of the phrases. */
export function defineSlot<T>(name: string, phrases: readonly Phrase<T>[]): void {
  defineParameterType({
    name,
    regexp: new RegExp(patternOf(phrases)),
    transformer: (text: string) => readPhrase(phrases, text),
    useForSnippets: false,
  });
}

defineSlot('names', [[`(${NAMES})`, namesIn]]);
