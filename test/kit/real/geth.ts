// geth, with the test as its consensus client. One node builds each block, and every node is
// given it over the Engine API, so reorgs, `removed` logs, `safe` and `finalized` are geth's own.
import { createHmac, randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseEther, parseGwei, toHex, zeroAddress, zeroHash, type Hex } from 'viem';
import { privateKeyToAddress } from 'viem/accounts';
import { rpc } from '../clients.js';
import { Child, tempFolder, type Program } from '../process.js';
import { until } from '../until.js';
import { devKey } from './dev-key.js';
import { CHAIN_ID, type Block, type Dialect, type Finality, type Instance } from './dialect.js';
import { gethTool } from './tools.js';

/** Runs `geth` with these arguments in `folder`, which holds the files that they name. */
export type LaunchGeth = (args: readonly string[], folder: string) => Program | Promise<Program>;

interface Payload {
  readonly blockHash: Hex;

  readonly transactions: readonly Hex[];
}

const APIS = 'eth,net,web3,debug,txpool';
/** The network builds blocks and joins peers with these, so no flag can turn them off. */
const OWN_APIS = 'testing,admin';
const GAS_LIMIT = 100_000_000;
const BLOB_TRANSACTION = '0x03';

const BLOCK_FORKS = [
  ...['homestead', 'eip150', 'eip155', 'eip158', 'byzantium', 'constantinople', 'petersburg'],
  ...['istanbul', 'berlin', 'london', 'mergeNetsplit'],
];

// From Prague on, a block is invalid unless the withdrawal and consolidation queues have code.
const REQUEST_QUEUES = [
  '0x00000961Ef480Eb55e80D19ad83579A64c007002',
  '0x0000BBdDc7CE488642fb579F8B00f3a590007251',
];

/** A chain that starts at Prague, with the test accounts funded. */
function genesis(time: number): object {
  const accounts = Array.from({ length: 10 }, (_, index) => privateKeyToAddress(devKey(index)));
  return {
    config: {
      chainId: CHAIN_ID,
      ...Object.fromEntries(BLOCK_FORKS.map((fork) => [`${fork}Block`, 0])),
      terminalTotalDifficulty: 0,
      shanghaiTime: 0,
      cancunTime: 0,
      pragueTime: 0,
      blobSchedule: {
        cancun: { target: 3, max: 6, baseFeeUpdateFraction: 3338477 },
        prague: { target: 6, max: 9, baseFeeUpdateFraction: 5007716 },
      },
    },
    timestamp: toHex(time),
    difficulty: '0x0',
    gasLimit: toHex(GAS_LIMIT),
    baseFeePerGas: toHex(parseGwei('1')),
    alloc: Object.fromEntries([
      ...accounts.map((address) => [address, { balance: toHex(parseEther('10000')) }]),
      ...REQUEST_QUEUES.map((address) => [address, { balance: '0x0', code: '0x00' }]),
    ]),
  };
}

// No flag binds the peer port to loopback, or empties the lists of public nodes.
const CONFIG = `[Eth]
EthDiscoveryURLs = []
SnapDiscoveryURLs = []

[Node.P2P]
ListenAddr = "127.0.0.1:0"
NoDiscovery = true
BootstrapNodes = []
BootstrapNodesV5 = []
`;

function commandLine(port: number, flags: readonly string[]): string[] {
  const args = [
    '--config config.toml --datadir data --override.genesis genesis.json --ipcdisable',
    `--networkid ${CHAIN_ID} --syncmode full --cache 64`,
    `--miner.gasprice 1 --miner.gaslimit ${GAS_LIMIT}`,
    '--nodiscover --nat none --netrestrict 127.0.0.0/8',
    `--http --http.addr 127.0.0.1 --http.port ${port} --http.api ${APIS}`,
    `--ws --ws.addr 127.0.0.1 --ws.port ${port} --ws.api ${APIS}`,
    '--authrpc.addr 127.0.0.1 --authrpc.port 0 --authrpc.jwtsecret jwt',
  ].flatMap((line) => line.split(' '));
  return [...args, ...flags].map((arg, index, all) =>
    all[index - 1] === '--http.api' ? `${arg},${OWN_APIS}` : arg,
  );
}

function engineToken(secret: Buffer): string {
  const encode = (part: object): string => Buffer.from(JSON.stringify(part)).toString('base64url');
  const claims = { iat: Math.floor(Date.now() / 1000) };
  const signed = `${encode({ alg: 'HS256', typ: 'JWT' })}.${encode(claims)}`;
  return `${signed}.${createHmac('sha256', secret).update(signed).digest('base64url')}`;
}

/** Does for one running node what its consensus client would. */
function drive(program: Program, url: string, engineUrl: string, secret: Buffer): Instance {
  const engine = <T>(method: string, ...params: unknown[]): Promise<T> =>
    rpc<T>(engineUrl, method, params, {
      headers: { authorization: `Bearer ${engineToken(secret)}` },
    });
  const expectValid = (block: Block, answer: { readonly status: string }): void => {
    if (answer.status === 'VALID') return;
    throw new Error(`geth does not accept block ${block.number}: ${JSON.stringify(answer)}`);
  };
  const insert = async (block: Block): Promise<void> =>
    expectValid(block, await engine('engine_newPayloadV4', block.payload, [], zeroHash, []));
  // The zero hash leaves `safe` or `finalized` where it is.
  const choose = async (head: Block, { safe, finalized }: Finality = {}): Promise<void> => {
    const state = {
      headBlockHash: head.hash,
      safeBlockHash: safe?.hash ?? zeroHash,
      finalizedBlockHash: finalized?.hash ?? zeroHash,
    };
    type Answer = { payloadStatus: { status: string } };
    const answer = await engine<Answer>('engine_forkchoiceUpdatedV3', state, null);
    expectValid(head, answer.payloadStatus);
  };
  const follow = (block: Block): Promise<void> => insert(block).then(() => choose(block));

  // `engine_getPayload` gives whatever geth has built so far, which on a busy machine is an empty
  // block. This call gives exactly the transactions named, or for null the best of the pool.
  const build = async (
    parent: Block,
    timestamp: number,
    transactions: readonly Hex[] | null,
  ): Promise<Payload> => {
    const attributes = {
      timestamp: toHex(timestamp),
      prevRandao: toHex(randomBytes(32)),
      suggestedFeeRecipient: zeroAddress,
      withdrawals: [],
      parentBeaconBlockRoot: zeroHash,
    };
    const params = [parent.hash, attributes, transactions, null];
    const built = await rpc<{ executionPayload: Payload }>(url, 'testing_buildBlockV1', params, {
      timeoutMs: 10_000,
    });
    return built.executionPayload;
  };

  return {
    program,
    follow,
    setFinality: choose,
    async waiting(head) {
      const { transactions } = await build(head, head.timestamp + 1, null);
      // A payload holds a blob transaction without its blobs, and so it cannot be built again.
      return transactions.filter((raw) => !raw.startsWith(BLOB_TRANSACTION));
    },
    async produce(draft, parent) {
      const payload = await build(parent, draft.timestamp, draft.transactions);
      const block = { ...draft, hash: payload.blockHash, number: parent.number + 1, payload };
      await follow(block);
      return block;
    },
    async reorg(_depth, ancestor, branch) {
      for (const block of branch) await insert(block);
      await choose(branch.at(-1) ?? ancestor);
    },
  };
}

/** geth, started by `launch`. */
export function gethFrom(launch: LaunchGeth): Dialect {
  return {
    name: 'geth',
    timestampStep: 1,
    async start(port, genesisTime, flags) {
      // After a kill, geth would wait for peers to mend its database, so each start has a new one.
      const folder = tempFolder();
      const secret = randomBytes(32);
      writeFileSync(join(folder.path, 'jwt'), secret.toString('hex'));
      writeFileSync(join(folder.path, 'genesis.json'), JSON.stringify(genesis(genesisTime)));
      writeFileSync(join(folder.path, 'config.toml'), CONFIG);
      const program = await launch(commandLine(port, flags), folder.path);
      if (program instanceof Child) void program.exited.then(folder.remove);
      // geth picks this port itself: one chosen beforehand can be taken while geth starts.
      const findEngine = (): string | undefined =>
        /endpoint=(\S+)\s+auth=true/.exec(program.output)?.[1];
      try {
        const engine = await until(findEngine, 'geth to start', { program, timeoutMs: 60_000 });
        return drive(program, `http://127.0.0.1:${port}`, `http://${engine}`, secret);
      } catch (error) {
        await program.kill();
        throw error;
      }
    },
  };
}

export const geth = gethFrom((args, cwd) => new Child(gethTool.path(), args, { cwd }));
