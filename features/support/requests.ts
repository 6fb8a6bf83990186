// The slot {request}: what a client sends, how often, and by which ways.
import { addressOf, quantity } from '../../test/kit/chain.js';
import type { Response, RpcReply } from '../../test/kit/clients.js';
import { ADMIN_TOKEN } from '../../test/kit/daemon.js';
import { defineSlot, patternOf, readPhrase, type Phrase } from './phrases.js';
import { READ_CALL, READ_PATH } from './reads.js';
import { TRANSACTIONS } from './transactions.js';
import { ask, exchange, WAYS, type Way } from './ways.js';
import type { World } from './world.js';

/** What came back. */
export interface Received {
  /** Null on a WebSocket, and for one call of a batch. */
  readonly response: Response | null;
  readonly text: string;
}

export interface Request {
  send(world: World, way: Way): Promise<Received>;
  /** A node answers a read with its own name. */
  readonly isRead?: boolean;
  readonly isJsonRpc?: boolean;
  /** The id that a reply over HTTP must have. */
  readonly id?: number;
  /** How many replies it asks for, if it is a batch. */
  readonly calls?: number;
  /** The right result, where the scenario's own data tell it. */
  truth?(world: World): unknown;
}

/** A request, and the way of each time that it is sent. */
export interface Requests {
  readonly request: Request;
  readonly ways: readonly Way[];
}

const MB = 1_000_000;
const NET_VERSION = '{"jsonrpc":"2.0","id":1,"method":"net_version"}';

export const callOfSize = (megabytes: number): string => NET_VERSION.padEnd(megabytes * MB);

export const received = (response: Response): Received => ({ response, text: response.text });

/** A JSON-RPC message that is sent as it is. */
const message = (text: string): Request => ({
  isJsonRpc: true,
  send: async (world, way) =>
    way === 'over HTTP'
      ? received(await world.http.post('/el', text))
      : { response: null, text: await exchange(world, way, text) },
});

function call(method: string, params: readonly unknown[] = []): Request {
  const alone = message(JSON.stringify({ jsonrpc: '2.0', id: 7, method, params }));
  return {
    isJsonRpc: true,
    id: 7,
    async send(world, way) {
      if (way === 'over HTTP') return alone.send(world, way);
      const reply: RpcReply = await ask(world, way, method, params);
      return { response: null, text: JSON.stringify(reply) };
    },
  };
}

function http(method: string, path: string, json = '', token = ''): Request {
  const headers = {
    ...(json && { 'content-type': 'application/json' }),
    ...(token && { authorization: `Bearer ${token}` }),
  };
  const options = { method, headers, body: json || undefined };
  return { send: async (world) => received(await world.http.request(path, options)) };
}

function logQuery(from: string, to: string, contract: string): Request {
  const address = contract ? addressOf(contract) : undefined;
  const toBlock = to === '' ? undefined : to === 'latest' ? to : quantity(Number(to));
  return {
    ...call('eth_getLogs', [{ fromBlock: quantity(Number(from)), toBlock, address }]),
    truth: ({ chain }) => chain.getLogs({ address }, Number(from), Number(to) || undefined),
  };
}

const KINDS: Phrase<Request>[] = [
  ['reads? of the execution layer', () => ({ ...call('web3_sha3'), isRead: true })],
  ['reads? of the beacon layer', () => ({ ...http('GET', `/cl${READ_PATH}`), isRead: true })],
  [
    'calls? of "([^"]*)"(?: with (\\[.*\\]))?',
    (method, params) => call(method, JSON.parse(params || '[]') as unknown[]),
  ],
  [
    '(GET|POST)s? (?:of|to) "([^"]*)"(?: with ([\\[{].*[\\]}]))?(?: with the (admin token|token "[^"]*"))?',
    (method, path, json, token) =>
      http(method, path, json, token === 'admin token' ? ADMIN_TOKEN : token.split('"')[1]),
  ],
  [
    'reload',
    () => ({
      async send(world) {
        world.writeConfig();
        return received(await world.admin('reload'));
      },
    }),
  ],
  [
    'quer(?:y|ies) for the logs from block (\\d+)(?: to (\\d+|latest))?(?: of the contract "([^"]*)")?',
    logQuery,
  ],
  [
    '(plain|blob) transaction',
    (kind) => {
      const { raw, hash } = TRANSACTIONS[kind as keyof typeof TRANSACTIONS];
      return { ...call('eth_sendRawTransaction', [raw]), truth: () => hash };
    },
  ],

  // Requests that try a limit. Each that is served gets the result "1".
  ['call of (\\d+) MB', (size) => message(callOfSize(Number(size)))],
  [
    'batch of (\\d+) calls',
    (count) => {
      const calls = Number(count);
      return { ...message(`[${Array(calls).fill(NET_VERSION).join(',')}]`), calls };
    },
  ],
  [
    'call nested (\\d+) deep',
    (depth) => message(READ_CALL.replace('[]', '['.repeat(+depth) + ']'.repeat(+depth))),
  ],
  [
    'call whose method name is (\\d+) MB long',
    (size) => message(NET_VERSION.replace('net_version', 'm'.repeat(Number(size) * MB))),
  ],
];

const WAY_SETS: Record<string, readonly Way[]> = {
  ...Object.fromEntries(WAYS.map((way) => [way, [way]])),
  'on both transports': ['over HTTP', 'over WebSocket'],
  'in every way': WAYS,
};

defineSlot<Requests>('request', [
  [
    `(a|\\d+) (${patternOf(KINDS)})(?: (${Object.keys(WAY_SETS).join('|')}))?`,
    (count, kind, set) => ({
      request: readPhrase(KINDS, kind),
      ways: (WAY_SETS[set] ?? ['over HTTP']).flatMap((way) =>
        Array<Way>(count === 'a' ? 1 : Number(count)).fill(way),
      ),
    }),
  ],
]);
