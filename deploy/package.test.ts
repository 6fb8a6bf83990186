import { expect, test } from 'vitest';
import { bundleDependencies, dependencies } from '../package.json';

// `true` would say the same, but dependency-cruiser cannot read it.
test('the package holds every dependency', () => {
  expect(bundleDependencies).toEqual(Object.keys(dependencies));
});
