import assert from 'node:assert/strict';
import { concatHex, keccak256, toHex } from 'viem';
import { rpc, type HttpClient, type SocketClient } from '../kit/clients.js';
import { blockJson } from '../kit/el-logic.js';
import { addressOf, TOKEN } from '../kit/chain.js';
import type { Random } from './random.js';
import type { SoakNetwork } from './soak-network.js';

/** So far below the head that no fault makes a healthy node lack the block. */
const SETTLED = 150;

/** Each kind of request. All are safe to repeat, and each throws unless its answer is right. */
export function requests(
  { chains }: SoakNetwork,
  http: HttpClient,
  socket: SocketClient,
  random: Random,
): Record<string, () => Promise<void>> {
  let serial = 0;
  const unique = (): `0x${string}` => toHex(++serial, { size: 32 });
  const settled = (layer: 'el' | 'cl') =>
    chains[layer].at(chains[layer].head.number - SETTLED - random.int(0, 40));

  const send = async (path: string, body?: unknown): Promise<string> => {
    const signal = AbortSignal.timeout(40_000);
    const { status, text } = await (body === undefined
      ? http.request(path, { signal })
      : http.post(path, body, {}, signal));
    assert(status === 200, `${path}: HTTP ${status} ${text}`);
    return text;
  };

  // A call, and its result by the chain itself.
  const questions: (() => [method: string, params: unknown[], result: unknown])[] = [
    (data = unique()) => ['eth_call', [{ data }, 'latest'], data],
    (raw = concatHex(['0x02', unique()])) => ['eth_sendRawTransaction', [raw], keccak256(raw)],
    (block = settled('el')) => ['eth_getBlockByHash', [block.hash, false], blockJson(block)],
    ({ number } = settled('el')) => [
      'eth_getLogs',
      [{ address: TOKEN, fromBlock: toHex(number - 5), toBlock: toHex(number) }],
      chains.el.getLogs({ address: TOKEN }, number - 5, number),
    ],
  ];

  return {
    async HTTP() {
      const [method, params, result] = random.pick(questions)();
      assert.deepEqual(await rpc(`${http.url}/el`, method, params), result);
    },
    async WebSocket() {
      const [method, params, result] = random.pick(questions)();
      assert.deepEqual(await socket.result(method, params), result);
    },
    async batch() {
      const asked = Array.from({ length: random.int(1, 8) }, () => random.pick(questions)());
      const calls = asked.map(([method, params], id) => ({ jsonrpc: '2.0', id, method, params }));
      const replies = JSON.parse(await send('/el', calls)) as { id: number }[];
      assert.deepEqual(
        replies.sort((a, b) => a.id - b.id),
        asked.map(([, , result], id) => ({ jsonrpc: '2.0', id, result })),
      );
    },
    async 'beacon read'() {
      const { slot, hash } = settled('cl');
      const text = await send(`/cl/eth/v1/beacon/headers/${slot}`);
      assert.equal((JSON.parse(text) as { data: { root: string } }).data.root, hash);
    },
    async 'beacon write'() {
      if (random.chance(95)) await send('/eth/v1/beacon/pool/attestations', [{ id: unique() }]);
      else {
        const entry = { validator_index: `${random.int(0, 15)}`, fee_recipient: addressOf('fees') };
        await send('/eth/v1/validator/prepare_beacon_proposer', [entry]);
      }
    },
  };
}
