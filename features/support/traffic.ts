// The slot {traffic}: a part of what a node is sent, to fail it or to count it.
import type { HttpRequest } from '../../test/kit/node-server.js';
import type { ScriptedNode } from '../../test/kit/nodes.js';
import { defineSlot, NAMES, namesIn, patternOf, readPhrase, type Phrase } from './phrases.js';
import { isRead } from './reads.js';

export interface Traffic {
  /** Whether an HTTP request is part of it. */
  has(request: HttpRequest): boolean;
  /** When it is a set of JSON-RPC methods, its calls are told apart in batches and on sockets too. */
  readonly methods?: readonly string[];
  readonly isEverything?: boolean;
  /** A fault ends after it has hit one request. */
  readonly isOnce?: boolean;
}

export const EVENTS_PATH = '/eth/v1/events';

export const isOldHeader = ({ path }: HttpRequest): boolean => path.includes('/headers/0x');

export const PROBES: Traffic = {
  has: ({ path, body }) => path === '/eth/v1/node/health' || body.includes('eth_blockNumber'),
};

const where = (has: Traffic['has']) => (): Traffic => ({ has });

const KINDS: Phrase<Traffic>[] = [
  ['everything', () => ({ has: () => true, isEverything: true })],
  ['reads?', where(isRead)],
  ['probes?', () => PROBES],
  [
    `calls? of (${NAMES})`,
    (list) => {
      const methods = namesIn(list);
      return { methods, has: ({ body }) => methods.some((name) => body.includes(`"${name}"`)) };
    },
  ],
  ['requests? for "([^"]*)"', (wanted) => ({ has: ({ path }) => path === wanted })],
  [
    'requests? with the header "([^":]*)(?:: ([^"]*))?"',
    (name, value) => ({
      has: ({ headers }) => (value ? headers[name] === value : name in headers),
    }),
  ],
  ['preflights?', where(({ method }) => method === 'OPTIONS')],
  ['large calls?', where(({ body }) => body.length >= 1_000_000)],
  ['the feed', where(({ body }) => /"latest"|eth_getBlockByHash|eth_getLogs/.test(String(body)))],
  ['requests? for an event stream', where(({ path }) => path === EVENTS_PATH)],
  ['requests? for an old header', where(isOldHeader)],
  ['attestations', where(({ path }) => path.endsWith('/pool/attestations'))],
  [
    'announcements?',
    where(({ method, path }) => method === 'POST' && path.includes('/validator/')),
  ],
  ['batch(?:es)? of registrations', where(({ path }) => path.endsWith('/register_validator'))],
];

defineSlot('traffic', [
  ...KINDS,
  [`the next (${patternOf(KINDS)})`, (kind) => ({ ...readPhrase(KINDS, kind), isOnce: true })],
]);

/** How much of that traffic a node has been sent. */
export function countAt(node: ScriptedNode, { has, methods }: Traffic): number {
  const requests = node.server.requests.filter(has).length;
  if (!methods || node.layer !== 'el') return requests;
  // A call that a fault has met at the HTTP server is not among the node's calls.
  return Math.max(requests, node.calls.filter(({ method }) => methods.includes(method)).length);
}
