// Signed transactions, and nodes for `startApp` whose pools share nothing.
import { keccak256, toHex, zeroAddress } from 'viem';
import { privateKeyToAccount } from 'viem/accounts';
import { devKey } from '../../../test/kit/real/dev-key.js';

export const SEND = 'eth_sendRawTransaction';
export const failure = (message, code = -32000) => ({ error: { code, message } });
export const call = (method, ...params) => ({ jsonrpc: '2.0', id: 1, method, params });

/** Raw transactions by a name such as `x0`: the account and the nonce. `x0+` pays more. */
export const RAW = { odd: '0x7ec3010203' };
for (const [index, account] of ['x', 'y'].entries()) {
  for (const name of ['0', '1', '2', '3', '0+']) {
    RAW[account + name] = await privateKeyToAccount(devKey(index)).signTransaction({
      chainId: 1,
      to: zeroAddress,
      nonce: parseInt(name),
      maxFeePerGas: BigInt(name.length),
    });
  }
}
export const nameOf = (raw) => Object.keys(RAW).find((name) => RAW[name] === raw);
export const hashOf = (name) => keccak256(RAW[name]);
export const send = (name) => call(SEND, RAW[name]);
export const PENDING_NONCE = call('eth_getTransactionCount', 'x', 'pending');

/** `chain.blocks` has the names of each block's transactions, by height. `fork` changes the hashes. */
export const newChain = () => ({ height: 100, blocks: {}, fork: '' });

export function givePool(node, chain) {
  const blockHash = (number) => keccak256(toHex(`${chain.fork}${number}`));
  Object.assign(node, { pool: new Set(), got: [], asked: [], ms: 5, script: () => null });
  node.height = () => chain.height;
  const answer = ({ method, params: [first] }) => {
    if (method.startsWith('eth_send')) {
      const name = nameOf(first);
      if (node.pool.has(name)) return failure('already known');
      node.pool.add(name);
      return { result: hashOf(name) };
    }
    if (method === 'eth_getTransactionCount') {
      return { result: [0, 1, 2, 3, 4].find((nonce) => !node.pool.has(first + nonce)) };
    }
    if (method === 'eth_getTransactionByHash') {
      return { result: [...node.pool].some((name) => hashOf(name) === first) ? {} : null };
    }
    if (method !== 'eth_getBlockByNumber') return { result: null };
    const number = Number(first);
    const transactions = (chain.blocks[number] ?? []).map(hashOf);
    const hashes = { hash: blockHash(number), parentHash: blockHash(number - 1) };
    return { result: { number: first, ...hashes, transactions } };
  };
  const reply = (one) => {
    node.asked.push(one.method);
    if (one.method.startsWith('eth_send')) node.got.push(nameOf(one.params[0]));
    return { id: one.id, ...(node.script(one) ?? answer(one)) };
  };
  node.fault = ({ body }) => {
    if (node.state !== 'up') return null;
    const message = JSON.parse(body);
    return { ms: node.ms, body: Array.isArray(message) ? message.map(reply) : reply(message) };
  };
  return node;
}
