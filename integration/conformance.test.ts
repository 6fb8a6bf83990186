import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join, resolve } from 'node:path';
import { text } from 'node:stream/consumers';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { WebSocket } from 'ws';
import { Config } from '../test/kit/config.js';
import { startDaemon } from '../test/kit/daemon.js';
import { anvil } from '../test/kit/real/anvil.js';
import { ElNetwork } from '../test/kit/real/el-network.js';

// A relative path starts where npm was run.
const folder =
  process.env.EXECUTION_APIS_DIR &&
  resolve(process.env.INIT_CWD ?? '.', process.env.EXECUTION_APIS_DIR);

// In a .io file, ">> " starts a request and "<< " its response.
function readPairs() {
  const files = readdirSync(folder, { recursive: true }).filter((name) => name.endsWith('.io'));
  if (files.length === 0) throw new Error(`EXECUTION_APIS_DIR: ${folder} holds no .io files`);
  return files.sort().flatMap((name) => {
    const lines = readFileSync(join(folder, name), 'utf8').split('\n');
    const after = (mark) => lines.filter((line) => line.startsWith(mark)).map((l) => l.slice(3));
    const responses = after('<< ');
    return after('>> ').map((request, index) => ({ name, request, response: responses[index] }));
  });
}

async function overHttp(url, body) {
  const headers = { 'content-type': 'application/json' };
  const response = await fetch(url, { method: 'POST', headers, body });
  expect(response.status).toBe(200);
  return response.text();
}

async function overSocket(url, body) {
  const socket = new WebSocket(url.replace('http', 'ws'));
  await once(socket, 'open');
  socket.send(body);
  const [reply, isBinary] = await once(socket, 'message');
  socket.close();
  expect(isBinary).toBe(false);
  return reply.toString();
}

async function expectReply(daemon, request, reply, read = String) {
  expect(read(await overHttp(`${daemon.url}/el`, request))).toEqual(read(reply));
  expect(read(await overSocket(`${daemon.url}/el/ws`, request))).toEqual(read(reply));
}

function conformance(pairs) {
  describe('from a node that gives the recorded responses', () => {
    const recorded = new Map();
    let daemon;

    // Only a request that arrives byte for byte is found. The rest are the daemon's probes.
    const probe = ({ id, method }) => {
      const pair = pairs.find(({ name }) => name.startsWith(`${method}/`));
      if (method === 'eth_blockNumber' || method === 'eth_chainId') {
        return { jsonrpc: '2.0', id, result: pair ? JSON.parse(pair.response).result : '0x1' };
      }
      return { jsonrpc: '2.0', id, error: { code: -32601, message: 'not recorded' } };
    };
    const node = createServer(async (request, response) => {
      const body = await text(request);
      response.setHeader('content-type', 'application/json');
      response.end(recorded.get(body) ?? JSON.stringify(probe(JSON.parse(body))));
    });

    beforeAll(async () => {
      await once(node.listen(0, '127.0.0.1'), 'listening');
      const url = `http://127.0.0.1:${node.address().port}`;
      daemon = await startDaemon({ config: `[[el.primary]]\nname = "a"\nhttp_url = "${url}"` });
    });
    afterAll(async () => {
      await daemon?.close();
      node.close();
    });

    for (const { name, request, response } of pairs) {
      it(name, async () => {
        recorded.set(request, response);
        await expectReply(daemon, request, response);
      });
    }

    it('passes all of them as batches', async () => {
      const join = (items) =>
        `[${items.map((item, id) => item.replace(/"id":\d+/, `"id":${id}`)).join(',')}]`;
      for (let start = 0; start < pairs.length; start += 25) {
        const batch = pairs.slice(start, start + 25);
        const request = join(batch.map((pair) => pair.request));
        const response = join(batch.map((pair) => pair.response));
        recorded.set(request, response);
        await expectReply(daemon, request, response);
      }
    });
  });

  // Its chain is another, so this covers a real node's errors and nulls as well as its results.
  it('gives what anvil says to each request', async ({ onTestFinished }) => {
    const network = await ElNetwork.start(anvil);
    onTestFinished(() => network.close());
    await network.mine(54);
    const daemon = await startDaemon({ config: new Config().add(network.nodes) });
    onTestFinished(() => daemon.close());
    for (const { request } of pairs) {
      // As values: anvil orders the keys of some objects anew for each answer.
      await expectReply(daemon, request, await overHttp(network.nodes[0].url, request), JSON.parse);
    }
  });
}

describe('the execution-apis vectors', () => {
  if (folder) conformance(readPairs());
  else it('pass unchanged', ({ skip }) => skip('EXECUTION_APIS_DIR names no folder of vectors'));
});
