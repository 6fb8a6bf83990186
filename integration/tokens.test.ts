// The ways of presenting a token that docs/applications.md shows.
import { FetchRequest, JsonRpcProvider, WebSocketProvider } from 'ethers';
import { createPublicClient, http, webSocket } from 'viem';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { HttpProvider, Web3, WebSocketProvider as Web3Socket } from 'web3';
import { rpc } from '../test/kit/clients.js';
import { Config } from '../test/kit/config.js';
import { startDaemon } from '../test/kit/daemon.js';
import { anvil } from '../test/kit/real/anvil.js';
import { ElNetwork } from '../test/kit/real/el-network.js';

const TOKEN = 'a-token-for-the-tests';
const headers = { Authorization: `Bearer ${TOKEN}` };
let network;
let daemon;

const urlWithToken = (url) => `${url.replace('://', `://user:${TOKEN}@`)}/el`;

beforeAll(async () => {
  network = await ElNetwork.start(anvil);
  daemon = await startDaemon({
    config: new Config({ 'server.tokens': [TOKEN] }).add(network.nodes),
  });
});
afterAll(() => Promise.all([daemon?.close(), network?.close()]));

it('refuses a client without the token', async () => {
  await expect(rpc(daemon.url, 'eth_blockNumber')).rejects.toThrow('HTTP 401');
});

describe('serves a client with the token', () => {
  const viem = (transport) => {
    const client = createPublicClient({ transport });
    onTestFinished(async () => (await client.transport.getRpcClient?.())?.close());
    return client;
  };
  const ethers = (provider) => {
    onTestFinished(() => provider.destroy());
    return provider;
  };
  const web3 = (provider) => {
    onTestFinished(() => provider.safeDisconnect?.());
    return new Web3(provider).eth;
  };
  const request = () => {
    const request = new FetchRequest(`${daemon.url}/el`);
    request.setHeader('Authorization', headers.Authorization);
    return request;
  };

  it.each([
    ['viem, in a header', () => viem(http(`${daemon.url}/el`, { fetchOptions: { headers } }))],
    ['viem, in the URL', () => viem(http(urlWithToken(daemon.url)))],
    ['viem, in a socket URL', () => viem(webSocket(urlWithToken(daemon.wsUrl)))],
    ['ethers, in a header', () => ethers(new JsonRpcProvider(request()))],
    ['ethers, in the URL', () => ethers(new JsonRpcProvider(urlWithToken(daemon.url)))],
    ['ethers, in a socket URL', () => ethers(new WebSocketProvider(urlWithToken(daemon.wsUrl)))],
    [
      'web3.js, in a header',
      () => web3(new HttpProvider(`${daemon.url}/el`, { providerOptions: { headers } })),
    ],
    ['web3.js, in a socket URL', () => web3(new Web3Socket(urlWithToken(daemon.wsUrl)))],
  ])('%s', async (_, connect) => {
    expect(Number(await connect().getBlockNumber())).toBe(1);
  });
});
