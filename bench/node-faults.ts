// What can be wrong with an execution node. A sick one still answers the usual probes.

import { setTimeout as delay } from 'node:timers/promises';
import { failure } from '../test/kit/jsonrpc.js';
import type { HttpAnswer, Intercept } from '../test/kit/node-server.js';
import { jsonAnswer } from '../test/kit/node-server.js';
import type { ElNode } from '../test/kit/nodes.js';

/** Starts the fault, and gives what ends it. */
export type NodeFault = (node: ElNode) => () => unknown;

const PROBE = /"(eth_(blockNumber|syncing|chainId|getBlockByNumber)|net_\w+|web3_\w+)"/;

/** Applies to `share` in ten of the calls that are no probes. */
function sick(handle: Intercept, share = 10): NodeFault {
  return ({ server }) => {
    let serial = 0;
    return server.intercept((request, response) =>
      PROBE.test(String(request.body)) || (serial++ * share) % 10 >= share
        ? undefined
        : handle(request, response),
    );
  };
}

const hang: Intercept = () => 'handled';

const page = (status: number) => (): HttpAnswer => ({
  status,
  headers: { 'content-type': 'text/html' },
  body: '<html><body>The origin is unreachable</body></html>',
});

function error(code: number, text: string): Intercept {
  const reply = ({ id }: { id: unknown }): object => ({
    jsonrpc: '2.0',
    id,
    ...failure(code, text),
  });
  return ({ body }) => {
    const sent = JSON.parse(String(body));
    return jsonAnswer(Array.isArray(sent) ? sent.map(reply) : reply(sent));
  };
}

/** The node leaves the chain for a branch that grows as fast, and is `lead` blocks ahead. */
export function fork(lead: number): NodeFault {
  return ({ view }) => {
    const { chain } = view;
    view.stay(lead > 0 ? chain.grow(view.head, lead) : view.head);
    const leave = chain.onHead(() => view.stay(chain.grow(view.head)));
    return () => (leave(), view.follow());
  };
}

export const NODE_FAULTS = {
  killed({ server }) {
    server.kill();
    return () => server.start();
  },
  frozen({ server }) {
    server.freeze();
    return () => server.thaw();
  },
  'hangs on calls': sick(hang),
  'hangs on 1 call in 5': sick(hang, 2),
  '5 s late': sick(() => delay(5000, undefined)),
  '800 ms late': sick(() => delay(800, undefined)),
  'answers "timed out"': sick(error(-32002, 'request timed out')),
  'fails 9 calls in 10': sick(error(-32603, 'internal error'), 9),
  'answers HTTP 522': sick(page(522)),
  'answers with a web page': sick(page(200)),
  'stops following'({ view }) {
    view.stay();
    return () => view.follow();
  },
  'alone on a fork': fork(0),
  'announces no heads'({ logic }) {
    logic.subscriptions.isMute = true;
    return () => (logic.subscriptions.isMute = false);
  },
} satisfies Record<string, NodeFault>;
