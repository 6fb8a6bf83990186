import {
  Contract,
  ContractFactory,
  FetchRequest,
  JsonRpcProvider,
  Wallet,
  WebSocketProvider,
  type TransactionResponse,
} from 'ethers';
import { pingContract } from '../../test/kit/real/ping-contract.ts';
import { POLL_MS, type Library, type Sent, type Setup } from './library.ts';

function connect({ url, transport, isBatching }: Setup): JsonRpcProvider | WebSocketProvider {
  // Its cache would hand out one nonce twice on a chain as fast as this.
  const options = { cacheTimeout: -1, pollingInterval: POLL_MS };
  if (transport === 'WebSocket') return new WebSocketProvider(url, undefined, options);
  const request = new FetchRequest(url);
  request.retryFunc = async () => false;
  return new JsonRpcProvider(request, undefined, {
    ...options,
    batchMaxCount: isBatching ? 100 : 1,
  });
}

export function ethers(setup: Setup): Library {
  const provider = connect(setup);
  const wallet = new Wallet(setup.key, provider);
  const { abi, bytecode } = pingContract;
  void provider.on('error', setup.onError);
  const sent = (response: TransactionResponse): Sent => ({
    hash: response.hash,
    async receipt() {
      const receipt = await response.wait();
      const contractAddress = receipt?.contractAddress ?? null;
      return { isSuccess: receipt?.status === 1, contractAddress };
    },
  });
  return {
    async deploy() {
      const contract = await new ContractFactory(abi, bytecode, wallet).deploy();
      return sent(contract.deploymentTransaction() as TransactionResponse);
    },
    ping: (address, value) =>
      new Contract(address, abi, wallet).getFunction('ping').send(value).then(sent),
    balances: (addresses) => Promise.all(addresses.map((address) => provider.getBalance(address))),
    async watch(address, { blocks, pings }) {
      await provider.on('block', (number: number) => blocks.push(number));
      const contract = new Contract(address, abi, provider);
      await contract.on('Ping', (value: bigint) => pings.push(Number(value)));
    },
    async close() {
      // `destroy()` rejects the calls in flight, and ethers leaves its own ones unhandled.
      await provider.removeAllListeners();
      await provider.getBlockNumber();
      await provider.getBlockNumber();
      await provider.destroy();
    },
  };
}
