import type { Chain } from '../scripted/chain.js';
import { ElNode } from '../scripted/el-node.js';

export async function startElNode(name: string, chain: Chain): Promise<ElNode> {
  const node = new ElNode(name, chain);
  node.server.isRecording = false;
  node.logic.dialect.gzips = false;
  await node.server.start();
  return node;
}
