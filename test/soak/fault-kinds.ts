import { setTimeout as sleep } from 'node:timers/promises';
import type { Child } from '../kit/process.js';
import type { Daemon } from '../kit/daemon.js';
import type { BeaconNode, ElNode } from '../kit/nodes.js';
import type { Random } from './random.js';

type Node = ElNode | BeaconNode;
type Undo = () => unknown;

/** Starts a fault, and gives what ends it. One that is over at once gives nothing. */
export type Fault<N> = (node: N, random: Random) => Undo | void | Promise<Undo | void>;

function set<T, K extends keyof T>(target: T, key: K, value: T[K]): Undo {
  const before = target[key];
  target[key] = value;
  return () => (target[key] = before);
}

/** Every kind of fault, by its name. */
export function faultKinds(daemon: Daemon<Child>): {
  el: Record<string, Fault<ElNode>>;
  cl: Record<string, Fault<BeaconNode>>;
} {
  const admin = async ({ layer, name }: Node, action: string): Promise<void> => {
    const { status, text } = await daemon.admin(`${layer}/${name}/${action}`);
    // 409: the daemon does not trust the other nodes again yet.
    if (status !== 200 && status !== 409) throw new Error(`${action} ${name}: ${text}`);
  };

  const common: Record<string, Fault<Node>> = {
    kill({ server }) {
      server.kill();
      return () => server.start();
    },
    freeze({ server }) {
      server.freeze();
      return () => server.thaw();
    },
    'HTTP error': ({ server }, random) => set(server, 'fault', random.pick([429, 502, 503])),
    'reset in mid-response': ({ server }) => set(server, 'fault', 'reset'),
    'dropped connections': ({ server }) => server.dropConnections(),
    'slow answers': ({ server }) => server.intercept(() => sleep(300, undefined)),
    'falls behind'({ view }) {
      view.stay();
      return () => view.follow();
    },
    'own fork'({ view }, random) {
      const { chain } = view;
      const depth = random.int(1, 3);
      view.stay(chain.grow(chain.at(chain.head.number - depth), depth));
      return () => {
        view.follow();
        view.forgetOthers();
      };
    },
    reorg({ view }, random) {
      const depth = random.int(1, 4);
      view.chain.reorg(depth, depth + random.int(0, 1));
    },
    'burst of blocks': ({ view }, random) => void view.chain.mine(random.int(5, 30)),
    async drain(node) {
      await admin(node, 'drain');
      return () => admin(node, 'undrain');
    },
    reload: () => daemon.program.signal('SIGHUP'),
  };

  return {
    el: {
      ...common,
      'mute subscription': ({ logic }) => set(logic.subscriptions, 'isMute', true),
      'no WebSocket'(node) {
        for (const socket of node.sockets) socket.terminate();
        return set(node, 'hasWebSocket', false);
      },
      'rate limit inside HTTP 200': (node) =>
        node.interceptCall(({ method }) =>
          method === 'eth_blockNumber'
            ? undefined
            : { error: { code: -32005, message: 'rate limit exceeded' } },
        ),
      // The last blocks only: a query for older logs is always answered in full.
      'late logs'(node) {
        const asked = new Set<string>();
        return node.interceptCall(({ method, params: [query] }) => {
          const hash = (query as { blockHash?: string } | null | undefined)?.blockHash;
          if (method !== 'eth_getLogs' || !hash || asked.has(hash)) return undefined;
          asked.add(hash);
          return { result: [] };
        });
      },
    },
    cl: {
      ...common,
      'mute event stream': ({ logic }) => set(logic, 'isMute', true),
      syncing: ({ logic }) => set(logic, 'health', 206),
      optimistic: ({ logic }) => set(logic.syncing, 'is_optimistic', true),
    },
  };
}
