// The whole proxy before execution nodes that can be made unlike each other.

import { startApp } from '../app.fixture.js';

export const hex = (number) => `0x${number.toString(16)}`;
export const hashOf = (number) => `0x${number.toString(16).padStart(64, '0')}`;
export const call = (method, ...params) => ({ jsonrpc: '2.0', id: 1, method, params });
export const batch = (...calls) => calls.map((one, id) => ({ ...one, id }));
export const failure = (code, message) => ({ error: { code, message } });

/** Every block has one transaction, whose hash is the block's, and one log of the address `0x1`. */
function answer(node, { method, params: [first, second] = [] }) {
  const height = node.height();
  const tags = { latest: height, pending: height + 1, earliest: 0, ...node.finality };
  const at = (block = 'latest') => tags[block] ?? Number(block);
  const has = (number) => number >= node.keepsFrom && number <= height;
  switch (method) {
    case 'eth_getBlockByHash':
    case 'eth_getBlockByNumber': {
      const number = at(first);
      if (number < node.blocksFrom || (number > height && first !== 'pending')) return null;
      const [hash, parentHash] = [hashOf(number), hashOf(number - 1)];
      return { number: hex(number), hash, parentHash, logsBloom: '0x01', transactions: [hash] };
    }
    case 'eth_getTransactionByHash':
    case 'eth_getTransactionReceipt':
      return has(Number(first)) ? { blockHash: first, blockNumber: hex(Number(first)) } : null;
    case 'eth_getBlockReceipts':
      return has(at(first)) ? [{ blockNumber: hex(at(first)) }] : [];
    case 'eth_getLogs': {
      const { fromBlock, toBlock, address = '0x1' } = first;
      const [from, to] = [at(fromBlock), at(toBlock)];
      const numbers = Array.from({ length: to - from + 1 }, (_, i) => from + i).filter(has);
      return address === '0x1' ? numbers.map((number) => ({ blockNumber: hex(number) })) : [];
    }
    case 'eth_call':
      return `${node.name} at ${at(second)}`;
  }
}

/**
 * `nodes` gives each node's settings by name: `keys` for its config, `head`, `keepsFrom` (it is
 * silent about older receipts and logs), `blocksFrom`, `finality`, and `script`, which maps a method
 * to its outcome. `node.got` lists the messages that it was sent, probes aside.
 */
export async function startPool(nodes, toml = '') {
  const t = await startApp('el', Object.keys(nodes), toml, (all) => {
    for (const node of Object.values(all)) {
      const defaults = { head: 1000, keepsFrom: 0, blocksFrom: 0, script: {}, got: [] };
      Object.assign(node, defaults, { height: () => node.head }, nodes[node.name]);
      node.fault = ({ body }) => {
        const message = JSON.parse(body);
        node.got.push(message);
        return node.intercept?.(message);
      };
      node.outcome = (one) => {
        const scripted = node.script[one.method];
        const outcome = typeof scripted === 'function' ? scripted(one) : scripted;
        const result = outcome ? undefined : answer(node, one);
        return result === undefined ? outcome : { result };
      };
      node.count = (method) => node.got.flat().filter((one) => one.method === method).length;
    }
  });
  /** The result, or the error's message; of a batch, a list of them in the order of the ids. */
  async function get(message) {
    const seen = t.send(message);
    while (seen.status === null) await t.clock.pass(5);
    const read = ({ result, error }) => (error ? error.message : result);
    const reply = JSON.parse(seen.text);
    return Array.isArray(reply) ? reply.sort((x, y) => x.id - y.id).map(read) : read(reply);
  }
  return { ...t, get };
}

/** The two ways to send a call, as rows for `describe.each`. */
export const WAYS = [
  ['alone', (t, one) => t.get(one)],
  ['in a batch', async (t, one) => (await t.get(batch(call('net_version'), one)))[1]],
];
