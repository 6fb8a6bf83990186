import { gzipSync } from 'node:zlib';
import { expect, it } from 'vitest';
import { answerWith, dispatchHarness } from '../proxy/harness.fixture.js';
import { ElClient } from './client.js';
import { elProbe } from './probe.js';

const HASH = `0x${'ab'.repeat(32)}`;
const http = (body: string | Buffer, status = 200, headers: string[] = []) => {
  return { status, headers, body: Buffer.from(body) };
};
const result = (value: unknown) => http(JSON.stringify({ jsonrpc: '2.0', id: 1, result: value }));
const error = (code: number, message: string) =>
  http(JSON.stringify({ id: 1, error: { code, message } }));
const TIMEOUT = { reason: 'no answer within 2000 ms' };

function setUp(changes: Record<string, object> = {}) {
  const answers: Record<string, object> = {
    eth_blockNumber: result('0x64'),
    eth_chainId: result('0x1'),
    eth_syncing: result(false),
    net_peerCount: result('0x19'),
    eth_getBlockByNumber: result({ number: '0x64', hash: HASH, timestamp: '0x10' }),
    ...changes,
  };
  const counts: Record<string, number> = {};
  const t = dispatchHarness();
  answerWith(t.a, ({ headers, body }) => {
    expect(headers).toEqual(['content-type', 'application/json']);
    const { method } = JSON.parse(String(body));
    counts[method] = (counts[method] ?? 0) + 1;
    return answers[method];
  });
  const look = elProbe(new ElClient(t), t.a);
  let isNew = true;
  async function probe(refresh = isNew) {
    isNew = false;
    return look({ refresh, maxLag: 5 });
  }
  async function repeat(times: number) {
    for (let i = 0; i < times; i++) await probe();
  }
  return { answers, counts, probe, repeat };
}

it('learns the height, hash, time and chain', async () => {
  expect(await setUp().probe()).toEqual({
    kind: 'answered',
    head: { number: 100, hash: HASH, time: 16_000 },
    chain: '1',
    syncGap: 0,
    problems: [],
    peers: 25,
  });
});

it('reads an answer that comes compressed', async () => {
  const answer = http(gzipSync('{"id":1,"result":"0x7"}'), 200, ['content-encoding', 'gzip']);
  expect(await setUp({ eth_blockNumber: answer }).probe()).toMatchObject({ head: { number: 7 } });
});

it.each([
  [TIMEOUT, 'no answer within 2000 ms'],
  [http('<html>hello</html>'), 'the answer is HTML, not JSON'],
  [http('<html>Bad Gateway</html>', 502), 'HTTP 502'],
  [http('invalid host specified\n', 403), 'HTTP 403 (invalid host specified)'],
  [http('{"error":{"message":"pay up"}}', 402), 'HTTP 402 (pay up)'],
  [http('{"id":1,"resu'), 'the answer is not valid JSON'],
  [http(''), 'the answer is empty'],
  [http('x', 200, ['content-encoding', 'gzip']), 'the answer cannot be decompressed'],
  [http('null'), 'the answer is not a JSON-RPC reply'],
  [http('[]'), 'the answer is not a JSON-RPC reply'],
  [http('{"id":7,"result":"0x1"}'), 'the reply has an unknown id: 7'],
  [error(429, 'rate limit'), 'error "rate limit"'],
  [result(null), 'not a block number: null'],
  [result(-1), 'not a block number: -1'],
  [result('-0x1'), 'not a block number: "-0x1"'],
  [result('0x'), 'not a block number: "0x"'],
  [result('0xffffffffffffffff'), 'not a block number: "0xffffffffffffffff"'],
  [result({}), 'not a block number: an object'],
])('says what is wrong with a broken answer (%#)', async (answer, problem) => {
  const detail = `eth_blockNumber failed: ${problem}`;
  expect(await setUp({ eth_blockNumber: answer }).probe()).toMatchObject({
    kind: 'failed',
    detail,
  });
});

it.each([error(-32601, 'no such method'), http('', 403), http('<p>'), result(null), TIMEOUT])(
  'holds nothing against a node without the further methods, and asks seldom (%#)',
  async (answer) => {
    const lacking = {
      eth_chainId: answer,
      eth_syncing: answer,
      eth_getBlockByNumber: answer,
      net_peerCount: answer,
    };
    const { probe, repeat, counts } = setUp(lacking);
    const head = { number: 100, hash: null, time: null };
    expect(await probe()).toMatchObject({ kind: 'answered', head, chain: null, syncGap: 0 });
    await repeat(29);
    for (const method of Object.keys(lacking)) expect(counts[method]).toBeLessThanOrEqual(5);
  },
);

it('asks for the chain once, the sync state every tenth time and a block when it is new', async () => {
  const { answers, counts, probe, repeat } = setUp();
  await repeat(20);
  answers.eth_blockNumber = result('0x65');
  await probe();
  expect(counts).toEqual({
    eth_blockNumber: 21,
    eth_chainId: 1,
    eth_syncing: 3,
    net_peerCount: 5,
    eth_getBlockByNumber: 2,
  });
});

it('asks for the chain again after a restart, until the node tells', async () => {
  const { answers, probe } = setUp();
  await probe();
  answers.eth_chainId = TIMEOUT;
  expect(await probe(true)).toMatchObject({ chain: '1' });
  answers.eth_chainId = result('0x05');
  expect(await probe()).toMatchObject({ chain: '5' });
});

it('follows a syncing node at every probe, until it has caught up', async () => {
  const syncing = result({ currentBlock: '0x64', highestBlock: '0xc8' });
  const { answers, probe } = setUp({ eth_syncing: syncing });
  expect(await probe()).toMatchObject({ syncGap: 100 });
  answers.eth_syncing = TIMEOUT;
  expect(await probe()).toMatchObject({ syncGap: 100 });
  answers.eth_syncing = result({ currentBlock: '0xc8', highestBlock: '0x0' });
  expect(await probe()).toMatchObject({ syncGap: 0 });
});

it.each([
  { number: '0x63', hash: HASH, timestamp: '0x10' },
  { number: '0x64', hash: '<b>', timestamp: '0xfffffffffffff' },
])('takes neither hash nor time from a block that makes no sense (%#)', async (block) => {
  const observation = await setUp({ eth_getBlockByNumber: result(block) }).probe();
  expect(observation).toMatchObject({ head: { number: 100, hash: null, time: null } });
});
