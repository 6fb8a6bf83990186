// The kit's scripted nodes, set up to cost the load's core as little as they can.

import { addressOf, hashOf, TRANSFER, type Block, type Chain } from '../test/kit/chain.js';
import { headerJson } from '../test/kit/el-logic.js';
import { BeaconNode, ElNode, type ScriptedNode } from '../test/kit/nodes.js';
import { many } from './work.js';

export const LOGS = 2000;
export const TOKENS = 10;

export const token = (i: number): string => addressOf(`token ${i % TOKENS}`);
export const wallet = (i: number): string => hashOf(`wallet ${i}`);

/** The logs of a block of mainnet's size: transfers of ten tokens, each to another wallet. */
export const FULL_BLOCK = many(LOGS, (i) => ({
  address: token(i),
  topics: [TRANSFER, wallet(-1), wallet(i)],
  data: hashOf(`${i}`),
}));

async function started<N extends ScriptedNode>(node: N): Promise<N> {
  node.server.isRecording = false;
  await node.server.start();
  return node;
}

export function startElNode(name: string, chain: Chain): Promise<ElNode> {
  const node = new ElNode(name, chain);
  node.logic.dialect.gzips = false;
  return started(node);
}

export const startBeaconNode = (name: string, chain: Chain): Promise<BeaconNode> =>
  started(new BeaconNode(name, chain));

export const portsOf = (nodes: readonly ScriptedNode[]): number[] =>
  nodes.map(({ server }) => server.port);

/** Makes the node do the least that it can for subscribers: one message, serialised once for all. */
export function announcer(node: ElNode): (block: Block) => void {
  const subscription = '0x1';
  node.interceptCall(({ method }) =>
    method === 'eth_subscribe' ? { result: subscription } : undefined,
  );
  return (block) => {
    const params = { subscription, result: headerJson(block) };
    const notice = Buffer.from(
      JSON.stringify({ jsonrpc: '2.0', method: 'eth_subscription', params }),
    );
    for (const socket of node.sockets) socket.send(notice, { binary: false });
  };
}
