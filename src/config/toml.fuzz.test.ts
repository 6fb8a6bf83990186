import fc from 'fast-check';
import { parse } from 'smol-toml';
import { expect, test } from 'vitest';
import { fuzzRuns } from '../lib/fuzz.fixture.js';
import { locateKeys } from './toml.js';

const key = fc.constantFrom('a', 'b', 'c', '1', 'a.b', 'b . c', '"a"', "'x.y'", '"\\u0064]#"');
const scalar = fc.constantFrom(
  ...['@', '@', '@', '@', '1.5', 'true', '1979-05-27 07:32:00.5', '""', "'\\'", '"[\\"#,{"'],
  ...['"""\n[a]\nb = \\"""\\\n""""', "'''\n[[a]]\n'''''"],
);
const gap = fc.constantFrom('', ' ', '\n', ' # "[\n');
const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 2 },
    scalar,
    fc.array(fc.tuple(gap, tie('value'), gap), { maxLength: 3 }).map((items) => {
      return `[${items.map((item) => item.join('')).join(',')}]`;
    }),
    fc.array(fc.tuple(key, tie('value')), { maxLength: 2 }).map((pairs) => {
      return `{ ${pairs.map((pair) => pair.join(' = ')).join(', ')} }`;
    }),
  ),
}));
const statement = fc.oneof(
  fc.tuple(key, value).map((pair) => pair.join(' = ')),
  key.map((name) => `[${name}]\nt = @`),
  key.map((name) => `[[ ${name} ]] # ]\nt = @`),
  fc.constant("# it's [a]"),
);

function isValid(text) {
  try {
    return Boolean(parse(text.replaceAll('@', '0')));
  } catch {
    return false;
  }
}

function* integers(item, path = []) {
  if (Number.isInteger(item)) yield [path, item];
  if (typeof item !== 'object') return;
  for (const [name, child] of Object.entries(item)) {
    yield* integers(child, [...path, Array.isArray(item) ? Number(name) : name]);
  }
}

// Each `@` becomes the number of its own line, so smol-toml's result is the reference.
test('every value is found on the line where it is written', () => {
  fc.assert(
    fc.property(fc.array(statement, { maxLength: 12 }), (statements) => {
      const text = statements
        .reduce((sofar, next) => (isValid(`${sofar}${next}\n`) ? `${sofar}${next}\n` : sofar), '')
        .split('\n')
        .map((line, index) => line.replaceAll('@', `${index + 1}`))
        .join('\n');
      const lineOf = locateKeys(text);
      for (const [path, line] of integers(parse(text))) expect(lineOf(path), text).toBe(line);
    }),
    fuzzRuns(),
  );
});
