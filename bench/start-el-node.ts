import type { Chain } from '../test/kit/chain.js';
import { ElNode } from '../test/kit/nodes.js';

export async function startElNode(name: string, chain: Chain): Promise<ElNode> {
  const node = new ElNode(name, chain);
  node.server.isRecording = false;
  node.logic.dialect.gzips = false;
  await node.server.start();
  return node;
}
