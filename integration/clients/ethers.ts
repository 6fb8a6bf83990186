import {
  Contract,
  ContractFactory,
  FetchRequest,
  JsonRpcProvider,
  Log,
  SocketSubscriber,
  Wallet,
  WebSocketProvider,
  type TransactionResponse,
} from 'ethers';
import { pingContract } from '../../test/kit/real/ping-contract.js';
import { poll, POLL_MS, type Follower, type Listener, type Sent, type Setup } from './library.js';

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

export function ethers(setup: Setup): Follower {
  const provider = connect(setup);
  const wallet = new Wallet(setup.key, provider);
  const { abi, bytecode } = pingContract;
  void provider.on('error', setup.onError);
  let stopPolling: (() => Promise<void>) | undefined;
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
    async follow(address, { onHead, onLog }) {
      // ethers sends a removed log to another event than the filter's, and later than the logs that
      // came after it. `emit` is the last place where the stream is whole and in order.
      const emit = provider.emit.bind(provider);
      provider.emit = (event, ...args: unknown[]) => {
        const [log] = args;
        if (log instanceof Log) onLog({ ...log, logIndex: log.index });
        return emit(event, ...args);
      };
      await provider.on({ address }, () => undefined);
      // The `block` event gives only a number, which says nothing of a reorg.
      if (provider instanceof WebSocketProvider) {
        const heads = new SocketSubscriber(provider, ['newHeads']);
        heads._emit = async (_, head: Parameters<Listener['onHead']>[0]) => onHead(head);
        return heads.start();
      }
      const filter: unknown = await provider.send('eth_newBlockFilter', []);
      stopPolling = poll(async () => {
        for (const hash of (await provider.send('eth_getFilterChanges', [filter])) as string[]) {
          const block = await provider.getBlock(hash);
          if (!block?.hash) throw new Error(`block ${hash} was announced, but is not found`);
          onHead({ ...block, hash: block.hash });
        }
      }, setup.onError);
    },
    async close() {
      await stopPolling?.();
      // `destroy()` rejects the calls in flight, and ethers leaves its own ones unhandled.
      await provider.removeAllListeners();
      await provider.getBlockNumber();
      await provider.getBlockNumber();
      await provider.destroy();
    },
  };
}
