import { createHmac, randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { GenericContainer } from 'testcontainers';
import { toHex, zeroAddress, zeroHash, type Hex } from 'viem';
import { CHAIN_ID, type Dialect } from '../../test/kit/real/dialect.ts';
import { freePort } from '../network/free-port.ts';
import { readBlock } from '../../test/kit/real/read-block.ts';
import { rpc } from '../network/rpc.ts';
import { gethGenesis } from './geth-genesis.ts';
import { startContainer } from './start-container.ts';

const IMAGE = 'ethereum/client-go:v1.14.12';
const APIS = 'eth,net,web3,debug';

interface Payload {
  readonly blockHash: Hex;
}

function engineToken(secret: Buffer): string {
  const encode = (part: object): string => Buffer.from(JSON.stringify(part)).toString('base64url');
  const claims = { iat: Math.floor(Date.now() / 1000) };
  const signed = `${encode({ alg: 'HS256', typ: 'JWT' })}.${encode(claims)}`;
  return `${signed}.${createHmac('sha256', secret).update(signed).digest('base64url')}`;
}

/** geth in a container. The tests are its consensus client, over the Engine API. */
export function geth(): Dialect {
  const payloads = new Map<Hex, Payload>();
  const secret = randomBytes(32);
  return {
    name: 'geth',
    timestampStep: 1,
    async start(port, genesisTime) {
      const url = `http://127.0.0.1:${port}`;
      const enginePort = await freePort();
      const script = [
        'geth init --state.scheme hash /genesis.json && exec geth --state.scheme hash',
        `--networkid ${CHAIN_ID} --syncmode full --gcmode archive --miner.gasprice 1`,
        '--nodiscover --maxpeers 0 --port 0 --nat none --ipcdisable',
        `--http --http.port ${port} --http.api ${APIS} --ws --ws.port ${port} --ws.api ${APIS}`,
        `--authrpc.port ${enginePort} --authrpc.jwtsecret /jwt`,
        `--miner.pending.feeRecipient 0x${'01'.repeat(20)}`,
      ];
      const program = await startContainer(
        new GenericContainer(IMAGE)
          .withCopyContentToContainer([
            { target: '/genesis.json', content: JSON.stringify(gethGenesis(genesisTime)) },
            { target: '/jwt', content: secret.toString('hex') },
          ])
          .withEntrypoint(['sh', '-c'])
          .withCommand([script.join(' ')]),
      );

      const engine = <T>(method: string, ...params: unknown[]): Promise<T> =>
        rpc<T>(`http://127.0.0.1:${enginePort}`, `engine_${method}V2`, params, {
          headers: { authorization: `Bearer ${engineToken(secret)}` },
        });
      const choose = (headBlockHash: Hex, attributes: object | null) => {
        const state = { headBlockHash, safeBlockHash: zeroHash, finalizedBlockHash: zeroHash };
        return engine<{ payloadId: Hex }>('forkchoiceUpdated', state, attributes);
      };
      const follow = async ({ hash }: { readonly hash: Hex }): Promise<void> => {
        const { status } = await engine<{ status: string }>('newPayload', payloads.get(hash));
        if (status !== 'VALID') throw new Error(`geth finds block ${hash} ${status}`);
        await choose(hash, null);
      };

      return {
        program,
        follow,
        async produce({ timestamp, transactions }) {
          // It refuses those that it already has.
          for (const raw of transactions) {
            await rpc(url, 'eth_sendRawTransaction', [raw]).catch(() => null);
          }
          const { payloadId } = await choose((await readBlock(url, 'latest')).hash, {
            timestamp: toHex(timestamp),
            prevRandao: toHex(randomBytes(32)),
            suggestedFeeRecipient: zeroAddress,
            withdrawals: [],
          });
          // Asked at once, it gives an empty block, and nothing tells when the full one is ready.
          await sleep(300);
          const built = await engine<{ executionPayload: Payload }>('getPayload', payloadId);
          const hash = built.executionPayload.blockHash;
          payloads.set(hash, built.executionPayload);
          await follow({ hash });
        },
        async rollBack(depth) {
          const { number } = await readBlock(url, 'latest');
          await rpc(url, 'debug_setHead', [toHex(number - depth)]);
        },
      };
    },
  };
}
