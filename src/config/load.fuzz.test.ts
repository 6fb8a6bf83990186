import fc from 'fast-check';
import { expect, test } from 'vitest';
import { fuzzRuns } from '../lib/fuzz.fixture.js';
import { parseConfig } from './load.js';
import { problemsOf } from './problems.fixture.js';

const VALID = `[server]
listen = "127.0.0.1:8080"
tokens = ["T0K+3N/+"]
[[el.primary]]
name = "a"
http_url = "https://u:P+4SS@h/K+3Y?q=Q+U3RY"
headers = { Authorization = "Bearer \${KEY}" }
[[cl]]
url = "http://[::1]:5052/B+4SE"
name = "b"
`;
const piece = fc.constantFrom('', ...'"\'[]{}=.,#\\\n\r %@/:$“\0\ud800', '"""', '${', '[[cl]]');
const edit = fc.tuple(fc.nat(VALID.length), fc.nat(3), piece);

test('a damaged config loads or gets problems with lines, and none shows a secret', () => {
  fc.assert(
    fc.property(fc.array(edit, { minLength: 1, maxLength: 4 }), (edits) => {
      const text = edits.reduce(
        (sofar, [at, length, insert]) => sofar.slice(0, at) + insert + sofar.slice(at + length),
        VALID,
      );
      for (const problem of problemsOf(text, { KEY: 'E+NV' })) {
        expect(problem).toMatch(/^c\.toml(:\d+: |: there is no node)/);
        expect(problem).not.toMatch(/T0K\+3N|P\+4SS|K\+3Y|Q\+U3RY|E\+NV|B\+4SE/);
      }
    }),
    fuzzRuns(),
  );
});

test('credentials come back as they were before they were percent-encoded', () => {
  const text = fc.string({ unit: 'binary', minLength: 1 });
  fc.assert(
    fc.property(text, text, (user, password) => {
      const url = `http://${encodeURIComponent(user)}:${encodeURIComponent(password)}@h`;
      const config = parseConfig('[[cl]]\nname = "a"\nurl = "${URL}"', 'c.toml', { URL: url });
      const expected = `Basic ${Buffer.from(`${user}:${password}`).toString('base64')}`;
      expect(config.cl.nodes[0].http.headers.authorization).toBe(expected);
    }),
    fuzzRuns(),
  );
});
