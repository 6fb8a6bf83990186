import fc from 'fast-check';
import { expect, it } from 'vitest';
import { fuzzRuns } from '../lib/fuzz.fixture.js';
import { canonicalBeaconPath } from './access.js';

const PIECES = '/ / / eth v2 debug DEBUG . .. %2e %2E %252e %2f %5c \\ ; ;x %64 % %3f # ? %00 @ :';

it('passes no path that a URL parser, decoding any number of times, reads as another', () => {
  const target = fc.array(fc.constantFrom(...PIECES.split(' ')), { maxLength: 10 });
  fc.assert(
    fc.property(target, (pieces) => {
      const canonical = canonicalBeaconPath(`/${pieces.join('')}`);
      if (canonical === null) return;
      let path = `/${pieces.join('')}`.split('?')[0];
      while (path.includes('%')) path = decodeURIComponent(path);
      const url = new URL(`http://node/base${path.replace(/;[^/]*/g, '')}`);
      expect(url.href.toLowerCase().replace(/\/$/, '')).toBe(
        `http://node/base${canonical}`.replace(/\/$/, ''),
      );
    }),
    fuzzRuns(5000),
  );
});
