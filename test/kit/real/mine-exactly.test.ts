import { expect, it, vi } from 'vitest';
import { rpc } from '../clients.js';
import { mineExactly } from './mine-exactly.js';

vi.mock('../clients.js');
vi.mock('./read-block.js', () => ({ readBlock: async () => ({ transactions: [] }) }));

const draft = { timestamp: 1, transactions: ['0x01', '0x02'] };
const mine = (onSend) => {
  rpc.mockReset().mockImplementation(async (_, method) => {
    if (method === 'eth_sendRawTransaction') throw onSend;
  });
  return mineExactly('', '', draft);
};

it('mines on past a transaction that the node refuses', async () => {
  await mine(new Error('nonce too low'));
  expect(rpc.mock.calls.at(-1)[1]).toBe('evm_mine');
});

it('gives a frozen node up at its first timeout', async () => {
  await expect(mine(new DOMException('late', 'AbortError'))).rejects.toThrow('late');
  expect(rpc).toHaveBeenCalledTimes(1);
});
