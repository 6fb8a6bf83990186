import { REFUSAL_PHRASES } from '../forward/refusal-phrases.js';

/**
 * What beacon nodes and providers say. A phrase matches anywhere in a message, whatever the letter
 * case and whatever stands between its words: "already known" also finds ALREADY_KNOWN.
 */
const TEXTS = {
  refusal: REFUSAL_PHRASES,
  lacks: [
    'pruned',
    'historic state',
    'historical state',
    'historical data',
    'historical block',
    'state not available',
    'state is not available',
    'state unavailable',
    'missing beacon state', // Lighthouse
    'beacon state at slot', // Lighthouse
    'insufficient data columns', // Lighthouse
    'state not found', // Prysm, Nimbus, Grandine
    'cannot retrieve data for slot', // Prysm
    'earliest available slot', // Prysm
    'custody', // Prysm, Lodestar
    'could not get requested state', // Nimbus
    'no state found', // Lodestar
    'not found in db', // Lodestar
  ],
  duplicate: [
    'duplicate', // Lighthouse, Teku, Nimbus, Lodestar
    'already known', // Lighthouse, Lodestar
    'prior attestation known', // Lighthouse
    'prior sync committee message known', // Lighthouse
    'superset known', // Lighthouse
    'already exists', // Lodestar
    'already seen', // Teku, Nimbus
    'already voted', // Nimbus
    'already aggregated', // Nimbus
    'already covered', // Nimbus
    'already imported',
    'already published',
    'already received',
  ],
  /** These overrule `duplicate`: the message is malformed, or conflicts with an earlier one. */
  conflict: [
    'duplicate field',
    'duplicate key',
    'duplicate ind',
    'duplicate validator ind',
    'slashable',
    'equivocat',
    'repeat proposal',
  ],
} as const;

export type Meaning = keyof typeof TEXTS;

const letters = (text: string): string => text.toLowerCase().replace(/[^a-z]+/g, '');

const PATTERNS = new Map(
  Object.entries(TEXTS).map(([name, phrases]) => [
    name,
    new RegExp(phrases.map(letters).join('|')),
  ]),
);

export function says(message: string, meaning: Meaning): boolean {
  return PATTERNS.get(meaning)?.test(letters(message)) ?? false;
}
