import { expect, test } from 'vitest';
import { nameForHeader } from './config.js';

test('a name is percent-encoded only where it is not ASCII', () => {
  expect(nameForHeader('<b>eu/geth 1%</b>')).toBe('<b>eu/geth 1%</b>');
  expect(nameForHeader('nœud 🚀')).toBe('n%C5%93ud %F0%9F%9A%80');
});
