import fc from 'fast-check';
import { expect, test } from 'vitest';
import { fuzzRuns } from '../../lib/fuzz.fixture.js';
import { EventSplitter, readEvent } from './sse.js';

/** Reads a whole text the way a browser does. */
function parseWhole(text: string) {
  const events: { name: string; data: string }[] = [];
  let name = '';
  let data: string[] = [];
  const lines = text.replace(/^\uFEFF/, '').split(/\r\n|\n|\r/);
  for (const line of lines.slice(0, -1)) {
    const [, key, value = ''] = /^([^:]*)(?:: ?(.*))?$/s.exec(line) ?? [];
    if (key === 'event') name = value;
    if (key === 'data') data.push(value);
    if (line !== '') continue;
    if (data.length > 0) events.push({ name, data: data.join('\n') });
    name = '';
    data = [];
  }
  return events;
}

/** The results of cutting the bytes in two at every place, and into single bytes. */
function splitEveryWay(bytes: Buffer): Buffer[][] {
  const ways = [...bytes.keys()].map((at) => [bytes.subarray(0, at), bytes.subarray(at)]);
  return [...ways, [...bytes].map((byte) => Buffer.from([byte]))].map((chunks) => {
    const splitter = new EventSplitter(1 << 20);
    return chunks.flatMap((chunk) => splitter.push(chunk) ?? []);
  });
}

test('any text, cut anywhere, gives the events of the whole text', () => {
  const pieces = ['\n', '\n', '\r', '\r\n', 'data', 'data:', 'event:', ':', ' ', 'x', 'é', 'ﬁ'];
  const texts = fc.array(fc.constantFrom(...pieces), { maxLength: 40, size: 'max' });
  fc.assert(
    fc.property(fc.constantFrom('', '\uFEFF'), texts, (bom, parts) => {
      const text = bom + parts.join('');
      const expected = parseWhole(text);
      for (const events of splitEveryWay(Buffer.from(text))) {
        expect(events.map(readEvent).filter(({ data }) => data !== null)).toEqual(expected);
        expect(parseWhole(Buffer.concat(events).toString())).toEqual(expected);
      }
    }),
    fuzzRuns(),
  );
});

test('events keep their bytes, and an unfinished one is held back', () => {
  const line = fc.constantFrom('event: head', 'data: {"é":1}', 'data:', ': note', 'id: 4');
  const blocks = fc.array(fc.array(line, { minLength: 1, maxLength: 3 }), { maxLength: 4 });
  fc.assert(
    fc.property(fc.constantFrom('\n', '\r', '\r\n'), blocks, (end, lines) => {
      const expected = lines.map((block) => block.join(end) + end + end);
      for (const events of splitEveryWay(Buffer.from(`${expected.join('')}data: cut${end}`))) {
        expect(events.map(String)).toEqual(expected);
      }
    }),
    fuzzRuns(100),
  );
});
