import { expect, it, vi } from 'vitest';
import { NodeReader } from './node-reader.js';

it('does not go back to a frozen node when the one that rescued the call lacks the block', async () => {
  const [a, b] = [{ name: 'a' }, { name: 'b' }];
  const pool = { route: { state: 'serving', active: a, nodes: [a, b] } };
  const ownCall = vi.fn(async () => ({ kind: 'result', result: Buffer.from('null'), node: b }));
  const reader = new NodeReader({ pool, ownCall, redact: String });
  await expect(reader.byNumber(7, new AbortController().signal)).rejects.toMatchObject({
    message: 'eth_getBlockByNumber: b: the node does not have the block',
    isFirm: false,
  });
  expect(ownCall).toHaveBeenCalledOnce();
});
