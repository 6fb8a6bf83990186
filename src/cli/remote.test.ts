import { expect, test } from 'vitest';
import { findNode } from './remote.js';

const nodes = [
  { layer: 'el', name: 'both' },
  { layer: 'el', name: 'cl/odd' },
  { layer: 'cl', name: 'both' },
  { layer: 'cl', name: 'eu/teku' },
] as const;

test.each([
  ['el/both', 0],
  ['cl/both', 2],
  ['cl/odd', 1],
  ['eu/teku', 3],
  ['cl/eu/teku', 3],
])('%s names one node', (written, index) => {
  expect(findNode(written, nodes)).toBe(nodes[index]);
});

test('a name that fits two nodes or none gets the names to choose from', () => {
  expect(() => findNode('both', nodes)).toThrow('write el/both or cl/both');
  expect(() => findNode('el/eu/teku', nodes)).toThrow(
    'has el/both, el/cl/odd, cl/both, cl/eu/teku',
  );
});
