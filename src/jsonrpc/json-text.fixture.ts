import fc from 'fast-check';

const space = fc.constantFrom('', '', '', ' ', '\r\n', '\t');
const scalar = fc.oneof(
  fc.json({ maxDepth: 0, stringUnit: 'binary' }),
  fc.constantFrom('-0', '1.5', '1E+2', '0e-0', '18446744073709551615', '"\\u00e9\\/"', '"a"'),
);
const list = (open, items, close) =>
  fc.tuple(space, items, space).map(([a, all, b]) => `${open}${a}${all.join(`${b},${a}`)}${close}`);

export const arrayText = (item) => list('[', fc.array(item, { maxLength: 4 }), ']');
export const membersText = (members) => list('{', members, '}');
export const memberText = (key, value) =>
  fc.tuple(key, space, value).map(([k, gap, v]) => `"${k}"${gap}:${gap}${v}`);

/** Valid JSON in untidy spellings, at times nested past the scanner's 30-level words. */
export const valueText = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    scalar,
    arrayText(tie('value')),
    membersText(fc.array(memberText(fc.constantFrom('a', 'é', '\\n', ''), tie('value')))),
    fc
      .tuple(scalar, fc.array(fc.boolean(), { maxLength: 100, size: 'max' }))
      .map(([inner, levels]) =>
        levels.reduce(
          (text, isObject) => (isObject ? `{"k":${text},"l":[1]}` : `[${text},0]`),
          inner,
        ),
      ),
  ),
})).value;

const stray = fc.oneof(fc.constantFrom(...Buffer.from('{}[]",:\\u0-+.eE ntf\n')), fc.nat(255));
const edit = fc.tuple(fc.nat(), fc.nat(2), fc.array(stray, { maxLength: 2 }));

/** The text's bytes, half of the time with a few of them cut, added or changed. */
export const damaged = (text) =>
  fc
    .tuple(text, fc.oneof(fc.constant([]), fc.array(edit, { minLength: 1, maxLength: 2 })))
    .map(([whole, edits]) =>
      edits.reduce((bytes, [where, cut, added]) => {
        const at = where % (bytes.length + 1);
        return Buffer.concat([bytes.subarray(0, at), Buffer.from(added), bytes.subarray(at + cut)]);
      }, Buffer.from(whole)),
    );

/** Undefined for what is not JSON. */
export function parsed(text) {
  try {
    return JSON.parse(String(text));
  } catch {
    return undefined;
  }
}

export const isObject = (value) =>
  typeof value === 'object' && value !== null && !Array.isArray(value);
