// The slot {answer}: what a faulty node gives in place of its proper answer.
import { pipeline } from 'node:stream/promises';
import { gzipSync } from 'node:zlib';
import { hashOf, quantity } from '../../test/kit/chain.js';
import { blockJson } from '../../test/kit/el-logic.js';
import type { Outcome } from '../../test/kit/jsonrpc.js';
import { jsonAnswer, type HttpRequest, type Intercept } from '../../test/kit/node-server.js';
import type { ScriptedNode } from '../../test/kit/nodes.js';
import { defineSlot } from './phrases.js';

export interface Answer {
  /** Answers a whole HTTP request. */
  at(node: ScriptedNode): Intercept;
  /** Answers one JSON-RPC call, if this answer can. */
  readonly outcome?: Outcome;
  /** Set when it is a status and nothing more. */
  readonly status?: number;
}

const fixed =
  (status: number, body: Buffer | string, headers = {}) =>
  (): Answer => ({
    at: () => () => ({ status, body, headers }),
  });

// Only the start is read, because the nodes share one process, and a huge call would stall them all.
const idOf = ({ body }: HttpRequest): number =>
  Number(/"id":(\d+)/.exec(body.toString('utf8', 0, 1000))?.[1] ?? 1);

const reply = (id: number, outcome: Outcome) => jsonAnswer({ jsonrpc: '2.0', id, ...outcome });

/** A reply that is made from the node's head block. */
const fromHead =
  (change: (head: Record<string, unknown>, request: string) => unknown) => (): Answer => ({
    at: (node) => (request) =>
      reply(idOf(request), { result: change(blockJson(node.view.head), String(request.body)) }),
  });

function error(code: number, message: string): Answer {
  const outcome = { error: { code, message } };
  return {
    outcome,
    at: (node) => (request) =>
      node.layer === 'el' ? reply(idOf(request), outcome) : jsonAnswer(outcome.error, code),
  };
}

function* endless(): Generator<string> {
  for (;;) yield ' '.repeat(65_536);
}

const RATE_LIMIT = JSON.stringify({ error: { code: -32005, message: 'Rate limit exceeded' } });

defineSlot<Answer>('answer', [
  [
    'HTTP (\\d+)',
    (status) => ({
      status: Number(status),
      at: (node) => () => ({ status: Number(status), body: `${node.name} says no` }),
    }),
  ],
  ["HTTP (\\d+) and the body '([^']*)'", (status, body) => fixed(Number(status), body)()],
  ['the error (-?\\d+) "([^"]*)"', (code, message) => error(Number(code), message)],
  [
    'the result (.+)',
    (json) => {
      const outcome = { result: JSON.parse(json) as unknown };
      return { outcome, at: () => (request) => reply(idOf(request), outcome) };
    },
  ],
  ['its name', () => ({ at: (node) => () => jsonAnswer({ data: node.name }) })],

  // Refusals as real nodes and gateways word them
  ["geth's refusal of the host name", fixed(403, 'invalid host specified\n')],
  ["Besu's refusal of the host name", fixed(403, '{"message":"Host not authorized."}')],
  ["an engine port's demand for a token", fixed(401, 'missing token\n')],
  [
    'Lodestar\'s "Not Found"',
    fixed(404, '{"message":"Route POST:/ not found","error":"Not Found","statusCode":404}'),
  ],
  ['a plain rate-limit error inside 200', fixed(200, RATE_LIMIT)],
  [
    'a compressed rate-limit error inside 200',
    fixed(200, gzipSync(RATE_LIMIT), { 'content-encoding': 'gzip' }),
  ],

  // What no correct node gives
  [
    'a web page',
    fixed(200, '<html><body>It works!</body></html>', { 'content-type': 'text/html' }),
  ],
  ['invalid JSON', fixed(200, '{"jsonrpc": 2.0.0}')],
  ['JSON that is cut short', fixed(200, '{"jsonrpc":"2.0","id":1,"result":{"number":')],
  ['a stream that ends at once', fixed(200, ':\n\n', { 'content-type': 'text/event-stream' })],
  [
    'its (height|head) under an unknown id',
    (what) => ({
      at:
        ({ view }) =>
        () =>
          reply(77, {
            result: what === 'head' ? blockJson(view.head) : quantity(view.head.number),
          }),
    }),
  ],
  ['a block whose number is "([^"]*)"', (number) => fromHead((head) => ({ ...head, number }))()],
  [
    'a parent chain that loops',
    fromHead((head, request) => {
      const [x, y] = [hashOf('x'), hashOf('y')];
      const below = { ...head, number: quantity(Number(head.number) - 1), hash: y, parentHash: x };
      return request.includes(y) ? below : { ...head, hash: x, parentHash: y };
    }),
  ],
  [
    'an endless body',
    () => ({
      at: () => (_, response) => {
        pipeline(endless, response).catch(() => {});
        return 'handled';
      },
    }),
  ],
  [
    'half a megabyte of a longer body',
    () => ({
      at: () => (_, response) => {
        response.write(' '.repeat(500_000), () => response.destroy());
        return 'handled';
      },
    }),
  ],
]);
